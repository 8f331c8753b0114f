package controlplane

import (
	"strconv"
	"strings"
	"testing"

	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

func TestContainersHaveOnlyTheCapabilitiesThatTheyNeed(t *testing.T) {
	const common, sysAdmin = 0x3ceb, 1 << 21
	for daemon, c := range map[string]struct {
		bound uint64
		file  *pb.File
	}{
		"bird": {common, birdConf(minimalBIRD)},
		"frr":  {common | sysAdmin, &pb.File{Path: "/etc/frr/daemons", Content: []byte("bgpd=yes\n")}},
	} {
		t.Run(daemon, func(t *testing.T) {
			check := func(when string, router *Container) {
				// The session's own shells are among the processes.
				sets := run(t, router, "sh", "-c", "grep ^Cap /proc/[0-9]*/status")
				if strings.Count(sets, "CapBnd") < 4 {
					t.Fatalf("%s, too few processes were seen:\n%s", when, sets)
				}
				for line := range strings.Lines(sets) {
					set, err := strconv.ParseUint(strings.Fields(line)[1], 16, 64)
					if err != nil || set&^c.bound != 0 || strings.Contains(line, "CapBnd") && set != c.bound {
						t.Errorf("%s, with a bound of %#x: %s", when, c.bound, line)
					}
				}
				if open := run(t, router, "sh", "-c", "cd /proc/$PPID/fd; readlink [3-9]; true"); strings.Count(open, "\n") != strings.Count(open, "/"+sessionsDir) {
					t.Errorf("%s, a session has more open than its pipes:\n%s", when, open)
				}
			}
			router := start(t, routerSpec(t, daemon), c.file)
			check("at the start", router)
			check("after a move", move(t, testEngine(t, ""), router, routerSpec(t, daemon), nil))
		})
	}
}
