package etcd

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"path"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/vroom-net/vroom/internal/pki"
)

// retryInterval paces an agent's attempts while etcd is out of reach.
const retryInterval = time.Second

// Host is an agent's registration.
type Host struct {
	Name string `json:"-"`
	// Address is a host and port that serve mutual TLS.
	Address string `json:"address,omitempty"`
	// Deleted is set in place of removing the key. Agents drop a peer only for
	// that, so a cluster that has lost its data takes no peer away.
	Deleted bool `json:"deleted,omitempty"`
}

type storedHost struct {
	versioned
	Host
}

func (h Host) encode() string { return encode(storedHost{versioned{version}, h}) }

func decodeHost(key string, data []byte) (Host, error) {
	var stored storedHost
	if err := decode(key, data, &stored); err != nil {
		return Host{}, err
	}
	stored.Name = path.Base(key)
	_, _, err := net.SplitHostPort(stored.Address)
	if pki.CheckHostName(stored.Name) != nil || err != nil && !stored.Deleted {
		return Host{}, fmt.Errorf("the key %s in etcd is not a host's name and address; delete it", key)
	}
	if stored.Deleted {
		stored.Address = ""
	}
	return stored.Host, nil
}

// Hosts lists, by name, all that have ever registered.
func (c *Conn) Hosts(ctx context.Context) ([]Host, error) {
	hosts, _, err := c.hosts(ctx)
	return hosts, err
}

// hosts also returns those that are readable, if some are not.
func (c *Conn) hosts(ctx context.Context) (hosts []Host, revision int64, err error) {
	response, err := c.get(ctx, c.Key("hosts")+"/", clientv3.WithPrefix())
	if err != nil {
		return nil, 0, err
	}
	for _, kv := range response.Kvs {
		if host, bad := decodeHost(string(kv.Key), kv.Value); bad != nil {
			err = errors.Join(err, bad)
		} else {
			hosts = append(hosts, host)
		}
	}
	return hosts, response.Header.Revision, err
}

// DeleteHost takes a host off the list, unless its agent holds a lease.
func (c *Conn) DeleteHost(ctx context.Context, name string) error {
	taken, err := c.claim(ctx, c.Key("alive", name), clientv3.OpPut(c.Key("hosts", name), Host{Deleted: true}.encode()))
	if taken != nil {
		return fmt.Errorf("the agent of %s still holds its lease in etcd; drain the host and stop the agent first", name)
	}
	return err
}

// Register keeps an agent's own host registered until ctx ends, and calls learn
// with the hosts that it reads. Trouble goes to the log, and is tried again.
func (c *Conn) Register(ctx context.Context, self Host, learn func([]Host), log *slog.Logger) {
	for complaint := ""; ; {
		err := c.register(ctx, self, learn, log, func() {
			log.Info("registered in etcd", "key", c.Key("hosts", self.Name), "address", self.Address)
			complaint = ""
		})
		if ctx.Err() == nil && err.Error() != complaint {
			complaint = err.Error()
			log.Warn("not registered in etcd; routers and migrations go on, with the peers known so far", "error", err)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(retryInterval):
		}
	}
}

// register lasts as long as one lease.
func (c *Conn) register(ctx context.Context, self Host, learn func([]Host), log *slog.Logger, registered func()) error {
	l, err := c.newLease(ctx)
	if err != nil {
		return err
	}
	defer l.end()
	if err := c.putHost(ctx, self, l.id); err != nil {
		return err
	}
	hosts, revision, err := c.hosts(ctx)
	if revision == 0 {
		return err
	} else if err != nil {
		log.Warn("leaving out hosts", "error", err)
	}
	learn(hosts)
	registered()

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	changes := c.Watch(ctx, c.Key("hosts")+"/", clientv3.WithPrefix(), clientv3.WithRev(revision+1), clientv3.WithFilterDelete())
	for {
		select {
		case <-l.lost:
			return errors.New("the lease has ended")
		case change, open := <-changes:
			if !open || change.Err() != nil {
				return errors.Join(errors.New("the watch of the hosts has ended"), change.Err())
			}
			for _, event := range change.Events {
				if host, err := decodeHost(string(event.Kv.Key), event.Kv.Value); err != nil {
					log.Warn("leaving out a host", "error", err)
				} else {
					learn([]Host{host})
				}
			}
		}
	}
}

// putHost takes over from an earlier agent at the same address, and no other.
func (c *Conn) putHost(ctx context.Context, self Host, id clientv3.LeaseID) error {
	alive, value := c.Key("alive", self.Name), self.encode()
	puts := []clientv3.Op{clientv3.OpPut(alive, value, clientv3.WithLease(id)), clientv3.OpPut(c.Key("hosts", self.Name), value)}
	taken, err := c.claim(ctx, alive, puts...)
	if taken == nil {
		return err
	}
	other, err := decodeHost(alive, taken)
	if err != nil {
		return err
	}
	if other.Address != self.Address {
		return fmt.Errorf("the agent at %s has the name %s too", other.Address, self.Name)
	}
	_, err = call(ctx, c, func(ctx context.Context) (*clientv3.TxnResponse, error) { return c.Txn(ctx).Then(puts...).Commit() })
	return err
}
