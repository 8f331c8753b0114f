package etcd

import (
	"context"

	clientv3 "go.etcd.io/etcd/client/v3"
)

// Change replaces a key's value, which is nil if there is none, unless change
// returns nil. It starts again if another has written meanwhile. Given a lock,
// it fails unless that is held, even if it writes nothing.
func (c *Conn) Change(ctx context.Context, name string, held *Lock, change func(old []byte) ([]byte, error)) error {
	key := c.Key(name)
	var holding []clientv3.Cmp
	if held != nil {
		holding = append(holding, clientv3.Compare(clientv3.LeaseValue(held.key), "=", held.lease.id))
	}
	commit := func(conditions []clientv3.Cmp, op clientv3.Op) (*clientv3.TxnResponse, error) {
		return call(ctx, c, func(ctx context.Context) (*clientv3.TxnResponse, error) {
			return c.Txn(ctx).If(conditions...).Then(op).Commit()
		})
	}
	for {
		read, err := commit(holding, clientv3.OpGet(key))
		if err != nil {
			return err
		}
		if !read.Succeeded {
			return ErrLost
		}
		var old []byte
		var revision int64
		if found := read.Responses[0].GetResponseRange().Kvs; len(found) > 0 {
			old, revision = append([]byte{}, found[0].Value...), found[0].ModRevision
		}
		value, err := change(old)
		if err != nil || value == nil {
			return err
		}
		written, err := commit(append(holding, clientv3.Compare(clientv3.ModRevision(key), "=", revision)), clientv3.OpPut(key, string(value)))
		if err != nil || written.Succeeded {
			return err
		}
	}
}
