// Package etcd keeps what a large fleet shares in etcd: which hosts there are,
// and who is carrying out a plan. Nothing that forwards or migrates waits for it.
//
//	PREFIX/hosts/NAME   a host's address; it stays while the host is off
//	PREFIX/alive/NAME   the same, under the lease of its agent
//	PREFIX/lock         who may move routers, under that one's lease
//	PREFIX/scheduler/   leader, a lock of the same kind, and the scheduler's state
package etcd

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"path"
	"strings"
	"time"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/status"

	"github.com/vroom-net/vroom/internal/rpcerr"
)

const (
	// version is that of every value.
	version = 1
	// callTimeout leaves etcd time for an election.
	callTimeout = 3 * time.Second
	// leaseSeconds is how long what a dead process held stays its own.
	leaseSeconds = 10
)

// Conn is a connection to etcd, made on first use and again when it breaks.
type Conn struct {
	*clientv3.Client
	config Config
}

// Dial checks the configuration, and waits for nothing.
func Dial(config Config) (*Conn, error) {
	if err := config.Check(); err != nil {
		return nil, err
	}
	security, err := config.security()
	if err != nil {
		return nil, err
	}
	client, err := clientv3.New(clientv3.Config{
		Endpoints: config.Endpoints, TLS: security, Logger: zap.NewNop(),
		// The least that gRPC allows. Without it, a member that has lost power is never left.
		DialKeepAliveTime: 10 * time.Second, DialKeepAliveTimeout: callTimeout,
		DialOptions: []grpc.DialOption{grpc.WithConnectParams(grpc.ConnectParams{
			Backoff:           backoff.Config{BaseDelay: 100 * time.Millisecond, Multiplier: 1.6, Jitter: 0.2, MaxDelay: time.Second},
			MinConnectTimeout: callTimeout,
		})},
	})
	if err != nil {
		return nil, fmt.Errorf("etcd: %w", err)
	}
	return &Conn{client, config}, nil
}

// Key puts the fleet's prefix before a key's parts.
func (c *Conn) Key(parts ...string) string {
	return path.Join("/", cmp.Or(c.config.Prefix, "vroom"), path.Join(parts...))
}

// call bounds a request, since the library would wait for etcd for ever.
func call[T any](ctx context.Context, c *Conn, request func(context.Context) (T, error)) (T, error) {
	bounded, cancel := context.WithTimeout(clientv3.WithRequireLeader(ctx), callTimeout)
	defer cancel()
	response, err := request(bounded)
	switch endpoints := strings.Join(c.config.Endpoints, ", "); {
	case err == nil:
	case ctx.Err() != nil:
		err = context.Cause(ctx)
	case errors.Is(err, context.DeadlineExceeded):
		err = fmt.Errorf("cannot reach etcd at %s: %s", endpoints, c.diagnose(ctx))
	default:
		err = fmt.Errorf("etcd at %s: %w", endpoints, err)
	}
	return response, err
}

// diagnose learns why there is no connection, which the library keeps to itself.
func (c *Conn) diagnose(ctx context.Context) string {
	ctx, cancel := context.WithTimeout(ctx, 100*time.Millisecond)
	defer cancel()
	_, err := etcdserverpb.NewMaintenanceClient(c.ActiveConnection()).Status(ctx, &etcdserverpb.StatusRequest{}, grpc.WaitForReady(false))
	message := status.Convert(err).Message()
	if rpcerr.Refused(message) {
		return "connection refused"
	}
	if why, ok := rpcerr.Connect(message); ok {
		return strings.Replace(why, "its agent", "it", 1)
	}
	return "it does not answer"
}

func (c *Conn) get(ctx context.Context, key string, options ...clientv3.OpOption) (*clientv3.GetResponse, error) {
	return call(ctx, c, func(ctx context.Context) (*clientv3.GetResponse, error) { return c.Get(ctx, key, options...) })
}

// claim does puts unless there is a key, whose value it then returns.
func (c *Conn) claim(ctx context.Context, key string, puts ...clientv3.Op) (taken []byte, err error) {
	response, err := call(ctx, c, func(ctx context.Context) (*clientv3.TxnResponse, error) {
		return c.Txn(ctx).If(clientv3.Compare(clientv3.CreateRevision(key), "=", 0)).Then(puts...).Else(clientv3.OpGet(key)).Commit()
	})
	if err != nil || response.Succeeded {
		return nil, err
	}
	return append([]byte{}, response.Responses[0].GetResponseRange().Kvs[0].Value...), nil
}

// lease is kept alive until end, or until etcd has been out of reach for too long.
type lease struct {
	id   clientv3.LeaseID
	lost chan struct{}
	end  func()
}

func (c *Conn) newLease(ctx context.Context) (*lease, error) {
	granted, err := call(ctx, c, func(ctx context.Context) (*clientv3.LeaseGrantResponse, error) { return c.Grant(ctx, leaseSeconds) })
	if err != nil {
		return nil, err
	}
	keeping, stop := context.WithCancel(c.Ctx())
	renewals, err := c.KeepAlive(keeping, granted.ID)
	if err != nil {
		stop()
		return nil, err
	}
	l := &lease{id: granted.ID, lost: make(chan struct{})}
	go func() { // until stop
		defer close(l.lost)
		for open := true; open; {
			_, open = <-renewals
		}
	}()
	l.end = func() {
		stop()
		<-l.lost
		ctx, cancel := context.WithTimeout(c.Ctx(), time.Second)
		defer cancel()
		_, _ = c.Revoke(ctx, l.id) // or it expires
	}
	return l, nil
}

// versioned begins every value.
type versioned struct {
	Version int `json:"version"`
}

func encode(value any) string {
	data, _ := json.Marshal(value) // plain structs
	return string(data)
}

func decode(key string, data []byte, value any) error {
	var v versioned
	if err := errors.Join(json.Unmarshal(data, &v), json.Unmarshal(data, value)); err != nil || v.Version == 0 {
		return fmt.Errorf("the key %s in etcd was not written by vroom; delete it, or choose another prefix", key)
	}
	if v.Version != version {
		return fmt.Errorf("the key %s in etcd has format version %d, which a newer vroom wrote", key, v.Version)
	}
	return nil
}
