package schedule

import (
	"context"

	"github.com/vroom-net/vroom/internal/etcd"
)

// Seat is where the schedulers of a fleet keep their state and choose a leader.
// As a Store it is the operator's, who need not lead.
type Seat interface {
	Store
	// Lead waits until this process leads, and tells of each leader before it.
	Lead(ctx context.Context, waiting func(leader string)) (*Term, error)
	// Leader is empty if nobody leads.
	Leader(ctx context.Context) (string, error)
}

// Term is one leader's time.
type Term struct {
	// Store fails once another may lead.
	Store Store
	// Lost is closed by then. It is nil if that cannot happen.
	Lost   <-chan struct{}
	Resign func()
}

// InEtcd returns the Seat of a fleet with etcd.
func InEtcd(conn *etcd.Conn) Seat { return etcdSeat{conn, nil} }

type etcdSeat struct {
	conn *etcd.Conn
	// held is the leader's, and nil for an operator.
	held *etcd.Lock
}

const stateKey, leaderKey = "scheduler/state", "scheduler/leader"

func (e etcdSeat) String() string { return "the key " + e.conn.Key(stateKey) + " in etcd" }

func (e etcdSeat) Change(ctx context.Context, change func([]byte) ([]byte, error)) error {
	return e.conn.Change(ctx, stateKey, e.held, change)
}

func (e etcdSeat) Lead(ctx context.Context, waiting func(string)) (*Term, error) {
	lock, err := e.conn.LockKey(ctx, leaderKey, "scheduler", func(h etcd.Holder) { waiting(h.Process()) })
	if err != nil {
		return nil, err
	}
	return &Term{etcdSeat{e.conn, lock}, lock.Lost(), lock.Unlock}, nil
}

func (e etcdSeat) Leader(ctx context.Context) (string, error) {
	holder, err := e.conn.HolderOf(ctx, leaderKey)
	if holder == nil {
		return "", err
	}
	return holder.Process(), nil
}
