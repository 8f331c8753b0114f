package bed

import (
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/vroom-net/vroom/internal/bgpfeed"
)

// ConnectFeed opens a BGP session from the node "feed", as AS 65009, which must
// hold until the test ends.
func (b *Bed) ConnectFeed(peer string, config bgpfeed.Config) *bgpfeed.Session {
	b.T.Helper()
	config.AS = 65009
	session, err := bgpfeed.Connect(b.Context(), config, func() (conn net.Conn, err error) {
		err = b.Namespace("feed")(func() (err error) {
			conn, err = net.DialTimeout("tcp", peer+":179", time.Second)
			return err
		})
		return conn, err
	})
	b.Must(err)
	b.T.Cleanup(func() {
		if err := session.Err(); err != nil {
			b.T.Errorf("the session with %s broke: %v", peer, err)
		}
		session.Close()
	})
	return session
}

// Prefixes lists where a router's data plane on a host forwards to a gateway.
func (b *Bed) Prefixes(router, host string) (list []netip.Prefix) {
	b.T.Helper()
	routes, err := b.Lab.Client().Routes(b.Context(), router, host)
	b.Must(err)
	for _, route := range routes {
		if len(route.GetPaths()) > 0 && route.GetPaths()[0].GetGateway() != "" {
			list = append(list, netip.MustParsePrefix(route.GetPrefix()))
		}
	}
	slices.SortFunc(list, netip.Prefix.Compare)
	return list
}
