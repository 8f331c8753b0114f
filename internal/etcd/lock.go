package etcd

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
)

// lockInterval paces the attempts at a lock that is held.
const lockInterval = 200 * time.Millisecond

// Holder says who has the lock.
type Holder struct {
	// Purpose is as in "drain h1".
	Purpose string    `json:"purpose"`
	Machine string    `json:"machine"`
	PID     int       `json:"pid"`
	Since   time.Time `json:"since"`
}

// Process is as in "process 7 on noc1".
func (h Holder) Process() string { return fmt.Sprintf("process %d on %s", h.PID, h.Machine) }

func (h Holder) String() string {
	return fmt.Sprintf("%q (%s, since %s)", h.Purpose, h.Process(), h.Since.Local().Format(time.TimeOnly))
}

type storedHolder struct {
	versioned
	Holder
}

// Lock is the right to move routers. There is one for the whole fleet, since
// any move can change the loads and risks that another plan counts on.
type Lock struct {
	conn  *Conn
	lease *lease
	key   string
}

// Lock waits for the lock, and calls waiting once for each holder in its way.
func (c *Conn) Lock(ctx context.Context, purpose string, waiting func(Holder)) (*Lock, error) {
	return c.LockKey(ctx, "lock", purpose, waiting)
}

// LockKey is Lock for another right, such as that to lead the schedulers.
func (c *Conn) LockKey(ctx context.Context, name, purpose string, waiting func(Holder)) (_ *Lock, err error) {
	l, err := c.newLease(ctx)
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			l.end()
		}
	}()
	key := c.Key(name)
	machine, _ := os.Hostname()
	for last := ""; ; {
		self := storedHolder{versioned{version}, Holder{purpose, machine, os.Getpid(), time.Now().UTC()}}
		taken, err := c.claim(ctx, key, clientv3.OpPut(key, encode(self), clientv3.WithLease(l.id)))
		if err != nil {
			return nil, err
		}
		if taken == nil {
			return &Lock{c, l, key}, nil
		}
		var other storedHolder
		if err := decode(key, taken, &other); err != nil {
			return nil, err
		}
		if string(taken) != last {
			last = string(taken)
			waiting(other.Holder)
		}
		select {
		case <-ctx.Done():
			return nil, fmt.Errorf("the fleet is locked for %s: %w", other.Holder, context.Cause(ctx))
		case <-time.After(lockInterval):
		}
	}
}

// Check fails unless a majority of etcd's members say that the lock is still held.
func (l *Lock) Check(ctx context.Context) error {
	response, err := l.conn.get(ctx, l.key)
	if err == nil && (len(response.Kvs) == 0 || clientv3.LeaseID(response.Kvs[0].Lease) != l.lease.id) {
		return ErrLost
	}
	return err
}

// Unlock frees the lock, or lets it expire if etcd is out of reach.
func (l *Lock) Unlock() { l.lease.end() }

// ErrLost says that a lock is no longer held.
var ErrLost = errors.New("the lock in etcd has been lost")

// Lost is closed once the lock's lease has run out.
func (l *Lock) Lost() <-chan struct{} { return l.lease.lost }

// HolderOf returns who has the lock of that name, or nil.
func (c *Conn) HolderOf(ctx context.Context, name string) (*Holder, error) {
	response, err := c.get(ctx, c.Key(name))
	if err != nil || len(response.Kvs) == 0 {
		return nil, err
	}
	var stored storedHolder
	if err := decode(c.Key(name), response.Kvs[0].Value, &stored); err != nil {
		return nil, err
	}
	return &stored.Holder, nil
}
