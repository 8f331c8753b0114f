package agent

import (
	"cmp"
	"errors"
	"maps"
	"net"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/vroom-net/vroom/agent/internal/store"
	"github.com/vroom-net/vroom/internal/etcd"
	"github.com/vroom-net/vroom/internal/suggest"
)

// The peers are those of the configuration, and those that etcd has told of.
// The latter are stored, so that the agent can restart while etcd is down.

// Option overrides a part of the configuration file.
type Option struct{ apply func(*configuration) error }

// WithEtcd replaces etcd's endpoints, if any are given.
func WithEtcd(endpoints ...string) Option {
	return Option{func(c *configuration) error {
		if len(endpoints) > 0 {
			c.Etcd.Endpoints = endpoints
		}
		return c.checkEtcd()
	}}
}

func (c configuration) checkEtcd() error {
	if c.Etcd.Enabled() && c.Listen == "" {
		return errors.New("with etcd, listen is needed too, such as listen: 192.0.2.1:7420")
	}
	return c.Etcd.Check()
}

// openRegistry returns nil without etcd, and otherwise loads the stored peers.
func (a *agent) openRegistry() (*etcd.Conn, error) {
	if !a.config.Etcd.Enabled() {
		return nil, nil
	}
	stored, err := a.host.Store.Peers.All()
	if err != nil {
		return nil, err
	}
	a.learnt = map[string]string{}
	for _, peer := range stored {
		a.learnt[peer.Name] = peer.Address
	}
	return etcd.Dial(a.config.Etcd.OrTLS(a.config.TLS))
}

// registration has the underlay's address, if the agent listens on all.
func (a *agent) registration() etcd.Host {
	host, port, _ := net.SplitHostPort(a.config.Listen)
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = a.config.Underlay
	}
	return etcd.Host{Name: a.config.Name, Address: net.JoinHostPort(host, port)}
}

func (a *agent) learnPeers(hosts []etcd.Host) {
	for _, host := range hosts {
		known := a.learntAddress(host.Name)
		if host.Name == a.config.Name || host.Address == known {
			continue
		}
		var err error
		if host.Deleted {
			err = a.host.Store.Peers.Delete(host.Name)
		} else {
			err = a.host.Store.Peers.Put(host.Name, store.Peer{Name: host.Name, Address: host.Address})
		}
		if err != nil {
			a.log.Warn("cannot store a peer, so a restart needs etcd to know of it", "peer", host.Name, "error", err)
		}
		a.learntMu.Lock()
		if a.learnt[host.Name] = host.Address; host.Deleted {
			delete(a.learnt, host.Name)
		}
		a.learntMu.Unlock()
		a.log.Info("etcd tells of a peer", "peer", host.Name, "address", host.Address, "deleted", host.Deleted)
		if known == "" && a.config.Peers[host.Name] == "" {
			a.host.Meet(host.Name)
		}
	}
}

func (a *agent) learntAddress(host string) string {
	a.learntMu.Lock()
	defer a.learntMu.Unlock()
	return a.learnt[host]
}

// peerAddress is empty for a host that is no peer.
func (a *agent) peerAddress(host string) string {
	return cmp.Or(a.config.Peers[host], a.learntAddress(host))
}

func (a *agent) peerNames() []string {
	a.learntMu.Lock()
	defer a.learntMu.Unlock()
	names := slices.AppendSeq(slices.Collect(maps.Keys(a.config.Peers)), maps.Keys(a.learnt))
	slices.Sort(names)
	return slices.Compact(names)
}

func (a *agent) checkPeer(host string) error {
	if host == a.config.Name || a.peerAddress(host) != "" {
		return nil
	}
	return status.Errorf(codes.NotFound, "%s knows no host %s%s", a.config.Name, host, suggest.OrList(host, a.peerNames()))
}
