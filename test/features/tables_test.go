package features

import "github.com/vroom-net/vroom/test/internal/bed"

// Two PCs hold 10.9.9.9, and the port by which a packet comes decides which gets it.
func tableByInterface(b *bed.Bed) {
	b.Sh("edge", "ip rule add pref 100 iif eth3 table 100")
	defer b.Sh("edge", "ip rule del pref 100")
	paths := []path{{"pc1", "10.0.1.2", "pc2", "10.9.9.9"}, {"pc3", "10.0.3.2", "pc4", "10.9.9.9"}}
	reach(b, paths...)
	before := punted(b)
	send(b, paths, nil, func() { b.Begin(away(b)).End(done) })
	check(b, about("the slow path's share", punted(b)-before, 0))
}
