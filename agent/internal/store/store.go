// Package store keeps an agent's state in bbolt: one bucket for each kind of
// record, and each record as JSON. A write is on disk when it returns.
package store

import (
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// version is that of the whole file. A change to a record that an older file
// would not satisfy needs a new one, and a step in Open that converts.
const version = 1

// Store is an open state file.
type Store struct {
	db *bbolt.DB
	// Routers and Cables are by name, and Journal by the migration's id.
	Routers Table[Router]
	Cables  Table[Cable]
	Journal Table[Entry]
	// Generations holds, by UID, the last that each router has had here.
	Generations Table[uint64]
	// Peers are by name.
	Peers Table[Peer]
	// Cordons are by holder.
	Cordons Table[Message[pb.Cordon, *pb.Cordon]]
}

// Open creates or opens a state file. One agent at a time can.
func Open(path string) (*Store, error) {
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{Timeout: time.Second})
	if errors.Is(err, bolterrors.ErrTimeout) {
		return nil, fmt.Errorf("another agent is using %s", path)
	}
	if err != nil {
		return nil, fmt.Errorf("open %s: %w", path, err)
	}
	s := &Store{
		db: db, Routers: Table[Router]{db, "routers"}, Cables: Table[Cable]{db, "cables"},
		Journal: Table[Entry]{db, "journal"}, Generations: Table[uint64]{db, "generations"},
		Cordons: Table[Message[pb.Cordon, *pb.Cordon]]{db, "cordons"}, Peers: Table[Peer]{db, "peers"},
	}
	meta := Table[int]{db, "meta"}
	found, known, err := meta.Get("version")
	switch {
	case err == nil && !known:
		err = meta.Put("version", version)
	case err == nil && found != version:
		err = errors.New("it has format version " + strconv.Itoa(found) + ", which a newer vroom wrote")
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("open %s: %w", path, err), db.Close())
	}
	return s, nil
}

// Close closes the file.
func (s *Store) Close() error { return s.db.Close() }

// Table is the records of one kind.
type Table[T any] struct {
	db     *bbolt.DB
	bucket string
}

// Put stores a record.
func (t Table[T]) Put(key string, record T) error {
	data, err := json.Marshal(record)
	if err != nil {
		return err
	}
	return t.write(func(b *bbolt.Bucket) error { return b.Put([]byte(key), data) })
}

// Delete removes a record, if it is there.
func (t Table[T]) Delete(key string) error {
	return t.write(func(b *bbolt.Bucket) error { return b.Delete([]byte(key)) })
}

func (t Table[T]) write(change func(*bbolt.Bucket) error) error {
	return t.db.Update(func(tx *bbolt.Tx) error {
		b, err := tx.CreateBucketIfNotExists([]byte(t.bucket))
		if err != nil {
			return err
		}
		return change(b)
	})
}

// Get returns a record, and whether there is one.
func (t Table[T]) Get(key string) (record T, found bool, err error) {
	err = t.db.View(func(tx *bbolt.Tx) error {
		b := tx.Bucket([]byte(t.bucket))
		if found = b != nil && b.Get([]byte(key)) != nil; !found {
			return nil
		}
		return json.Unmarshal(b.Get([]byte(key)), &record)
	})
	return record, found, err
}

// All returns every record, by key.
func (t Table[T]) All() (records []T, err error) {
	err = t.db.View(func(tx *bbolt.Tx) error {
		b := tx.Bucket([]byte(t.bucket))
		if b == nil {
			return nil
		}
		return b.ForEach(func(key, data []byte) error {
			var record T
			if err := json.Unmarshal(data, &record); err != nil {
				return fmt.Errorf("read %s/%s: %w", t.bucket, key, err)
			}
			records = append(records, record)
			return nil
		})
	})
	return records, err
}

func (t Table[T]) deleteAll(keys []string) error {
	return t.write(func(b *bbolt.Bucket) error {
		for _, key := range keys {
			if err := b.Delete([]byte(key)); err != nil {
				return err
			}
		}
		return nil
	})
}
