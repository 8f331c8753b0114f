package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/vroom-net/vroom/internal/etcd"
	"github.com/vroom-net/vroom/internal/pki"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

// Etcd is the way to the cluster in which agents register.
type Etcd struct {
	// Endpoints are the URLs of its members.
	Endpoints []string `yaml:"endpoints"`
	// Prefix keeps fleets apart that share a cluster. The default is /vroom.
	Prefix string `yaml:"prefix,omitempty"`
	// TLS is for https. The default is that of Config.
	TLS TLS `yaml:"tls,omitempty"`
}

func (c Config) registry() etcd.Config {
	return etcd.Config{Endpoints: c.Etcd.Endpoints, Prefix: c.Etcd.Prefix, TLS: pki.Files(c.Etcd.TLS)}.OrTLS(pki.Files(c.TLS))
}

// Config returns what the client was made with, with its defaults filled in and
// with the hosts that Discover has found.
func (c *Client) Config() Config {
	config := c.config
	config.Hosts, config.Etcd.TLS = nil, TLS(config.registry().TLS)
	for _, a := range c.agents() {
		config.Hosts = append(config.Hosts, a.Host)
	}
	return config
}

// Discover reads the hosts that have registered in etcd, those that are off
// included. It does nothing without etcd, and changes nothing if it fails. A
// host in Config.Hosts is always reached as that says.
func (c *Client) Discover(ctx context.Context) error {
	if c.etcd == nil {
		return nil
	}
	registered, err := c.etcd.Hosts(ctx)
	if err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	listed := len(c.config.Hosts)
	next, gone := slices.Clone(c.known[:listed]), map[Host]*agent{}
	for _, a := range c.known[listed:] {
		gone[a.Host] = a
	}
	for _, r := range registered {
		host := Host{Name: r.Name, Address: r.Address}
		if r.Deleted || slices.ContainsFunc(c.config.Hosts, func(h Host) bool { return h.Name == r.Name }) {
			continue
		}
		a := gone[host]
		if delete(gone, host); a == nil {
			conn, err := connect(host, c.config.TLS) // it holds nothing until it is used
			if err != nil {
				return fmt.Errorf("cannot talk to %s, which etcd lists: %w", host.Name, err)
			}
			a = &agent{vroomv1.NewAgentServiceClient(conn), host, conn}
		}
		next = append(next, a)
	}
	if len(next) == 0 {
		return fmt.Errorf("no host has registered in etcd under %s", c.etcd.Key())
	}
	for _, a := range gone {
		_ = a.conn.Close()
	}
	c.known = next
	return nil
}

// DeleteHost takes a host out of etcd, so that clients and agents forget it. Its
// agent must have stopped; if it starts again, it registers again.
func (c *Client) DeleteHost(ctx context.Context, host string) error {
	if c.etcd == nil {
		return errors.New("there is no etcd to delete a host from; take it out of the clients' hosts and the agents' peers")
	}
	a, err := c.agent(host)
	if err != nil {
		return err
	}
	routers, err := c.Routers(ctx)
	if partial, ok := errors.AsType[*PartialError](err); !ok || !slices.Contains(partial.Hosts, a.Name) {
		return cmp.Or(ctx.Err(), fmt.Errorf("the agent of %s still answers; drain the host and stop the agent first", host))
	}
	for _, r := range routers {
		for _, port := range r.GetSpec().GetPorts() {
			if port.GetPseudowire().GetHost() == host {
				return fmt.Errorf("the link of %s:%s still leads to %s; bring that host back and drain it, or delete the router", r.GetSpec().GetName(), port.GetName(), host)
			}
		}
	}
	return c.etcd.DeleteHost(ctx, host)
}
