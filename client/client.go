// Package client talks to the agents of a group of hosts as if they were one.
//
// An error is one sentence, fit to print. Where an agent caused it, it also
// carries the gRPC code, for status.Code.
package client

import (
	"context"
	"errors"
	"net"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/vroom-net/vroom/internal/etcd"
	"github.com/vroom-net/vroom/internal/pki"
	"github.com/vroom-net/vroom/internal/suggest"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

const (
	connectTimeout = 3 * time.Second
	// How long a host may take over a question before it counts as unreachable.
	queryTimeout = 10 * time.Second
	maxMessage   = 64 << 20
)

// Client is safe for concurrent use.
type Client struct {
	config Config
	etcd   *etcd.Conn // nil without one

	mu sync.Mutex
	// known has the hosts of config, and then those of etcd. It is replaced whole.
	known []*agent
}

type agent struct {
	vroomv1.AgentServiceClient
	Host
	conn *grpc.ClientConn
}

// New returns a client, which connects to each host when it first needs to. It
// knows those of Config.Hosts, until Discover finds more.
func New(config Config) (*Client, error) {
	c := &Client{config: config}
	if registry := config.registry(); registry.Enabled() {
		var err error
		if c.etcd, err = etcd.Dial(registry); err != nil {
			return nil, err
		}
	} else if len(config.Hosts) == 0 {
		return nil, errors.New("no hosts are configured, and no etcd")
	}
	for i, host := range config.Hosts {
		if err := config.checkHost(i); err != nil {
			return nil, errors.Join(err, c.Close())
		}
		conn, err := connect(host, config.TLS)
		if err != nil {
			return nil, errors.Join(err, c.Close())
		}
		c.known = append(c.known, &agent{vroomv1.NewAgentServiceClient(conn), host, conn})
	}
	return c, nil
}

func (c *Client) agents() []*agent {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.known
}

func connect(host Host, files TLS) (*grpc.ClientConn, error) {
	network, address, creds := "unix", host.Socket, insecure.NewCredentials()
	if host.Address != "" {
		config, err := pki.Files(files).Client(host.Name)
		if err != nil {
			return nil, err
		}
		network, address, creds = "tcp", host.Address, credentials.NewTLS(config)
	}
	return grpc.NewClient("passthrough:///"+host.Name,
		grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) {
			return new(net.Dialer).DialContext(ctx, network, address)
		}),
		grpc.WithTransportCredentials(creds),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(maxMessage)),
		// Calls fail while gRPC backs off, by default for up to two minutes
		// after a restarted agent is back.
		grpc.WithConnectParams(grpc.ConnectParams{
			Backoff:           backoff.Config{BaseDelay: 20 * time.Millisecond, Multiplier: 1.6, Jitter: 0.2, MaxDelay: time.Second},
			MinConnectTimeout: connectTimeout,
		}))
}

// Close drops the connections. Migrations go on.
func (c *Client) Close() error {
	var errs []error
	if c.etcd != nil {
		_ = c.etcd.Close() // it reports its own cancellation
	}
	for _, a := range c.agents() {
		errs = append(errs, a.conn.Close())
	}
	return errors.Join(errs...)
}

// HostNames lists the configured hosts, reachable or not.
func (c *Client) HostNames() []string {
	var names []string
	for _, a := range c.agents() {
		names = append(names, a.Name)
	}
	return names
}

// Hosts describes the hosts, in the order of the configuration. If some do not
// answer, it returns the others and a *PartialError.
func (c *Client) Hosts(ctx context.Context) ([]*vroomv1.Host, error) {
	return gather(ctx, c, nil, func(ctx context.Context, a *agent) ([]*vroomv1.Host, error) {
		response, err := a.GetHost(ctx, &vroomv1.GetHostRequest{})
		if err != nil {
			return nil, err
		}
		return []*vroomv1.Host{response.GetHost()}, a.checkName(response.GetHost().GetName())
	})
}

// checkName catches a socket under the wrong name, as TLS does an address.
func (a *agent) checkName(own string) error {
	if own == a.Name {
		return nil
	}
	return errorf(codes.FailedPrecondition, "the agent at %s is %s, not %s; correct its name in the configuration", a.Socket+a.Address, own, a.Name)
}

func (c *Client) agent(host string) (*agent, error) {
	for _, a := range c.agents() {
		if a.Name == host {
			return a, nil
		}
	}
	return nil, errorf(codes.NotFound, "there is no host %s%s", host, suggest.OrList(host, c.HostNames()))
}

// gather asks all hosts at once and joins their answers in the hosts' order. It
// stops waiting for the rest once an item satisfies enough, which may be nil.
func gather[T any](ctx context.Context, c *Client, enough func(T) bool, ask func(context.Context, *agent) ([]T, error)) ([]T, error) {
	asking, stop := context.WithTimeout(ctx, queryTimeout)
	defer stop()
	agents := c.agents()
	if len(agents) == 0 {
		return nil, errors.New("no host is known yet; Discover reads them from etcd")
	}
	answers, errs := make([][]T, len(agents)), make([]error, len(agents))
	var wg sync.WaitGroup
	for i, a := range agents {
		wg.Go(func() {
			answers[i], errs[i] = ask(asking, a)
			for _, item := range answers[i] {
				if enough != nil && enough(item) {
					stop()
				}
			}
		})
	}
	wg.Wait()
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	var all []T
	partial := &PartialError{}
	for i, a := range agents {
		if errs[i] != nil {
			partial.add(a, errs[i])
			continue
		}
		all = append(all, answers[i]...)
	}
	return all, partial.orNil()
}
