// Package ledger keeps small records in kernel memory, for the process that
// adopts a data plane after this one. A record is there whole or not at all,
// whenever the process is killed.
//
// The memory holds the length of a log, then the log: for each write, a key and
// a value, each after its length. An empty value deletes.
package ledger

import (
	"bytes"
	"encoding/binary"
	"errors"
	"iter"
	"maps"
	"sync/atomic"
	"unsafe"

	"github.com/cilium/ebpf"

	"github.com/vroom-net/vroom/dataplane/internal/bpfmem"
)

const (
	headerBytes = 4
	leastBytes  = 64 << 10
)

// A Ledger is for one goroutine at a time.
type Ledger struct {
	region  *bpfmem.Region
	records map[string][]byte
}

// Open reads the ledger in a holder of package bpfmem.
func Open(holder *ebpf.Map) (*Ledger, error) {
	region, err := bpfmem.Open(holder)
	if err != nil {
		return nil, err
	}
	l := &Ledger{region: region, records: map[string][]byte{}}
	if len(region.Bytes) > 0 && !l.replay() {
		return nil, errors.Join(errors.New("the data plane's ledger is damaged"), region.Close())
	}
	return l, nil
}

func (l *Ledger) length() *atomic.Uint32 {
	return (*atomic.Uint32)(unsafe.Pointer(&l.region.Bytes[0]))
}

func (l *Ledger) replay() bool {
	log := l.region.Bytes[headerBytes:]
	if int(l.length().Load()) > len(log) {
		return false
	}
	for log = log[:l.length().Load()]; len(log) > 0; {
		var fields [2][]byte
		for i := range fields {
			size, n := binary.Uvarint(log)
			if n <= 0 || size > uint64(len(log)-n) {
				return false
			}
			fields[i], log = log[n:][:size], log[n:][size:]
		}
		l.set(string(fields[0]), bytes.Clone(fields[1]))
	}
	return true
}

func (l *Ledger) set(key string, value []byte) {
	if len(value) == 0 {
		delete(l.records, key)
	} else {
		l.records[key] = value
	}
}

// All yields the records in no order.
func (l *Ledger) All() iter.Seq2[string, []byte] { return maps.All(l.records) }

// Put writes a record, or deletes it if value is empty. It keeps value.
func (l *Ledger) Put(key string, value []byte) error {
	if bytes.Equal(l.records[key], value) {
		return nil
	}
	entry := appendEntry(nil, key, value)
	if len(l.region.Bytes) == 0 || headerBytes+int(l.length().Load())+len(entry) > len(l.region.Bytes) {
		if err := l.compact(len(entry)); err != nil {
			return err
		}
	}
	copy(l.region.Bytes[headerBytes+l.length().Load():], entry)
	l.length().Add(uint32(len(entry)))
	l.set(key, value)
	return nil
}

func appendEntry(b []byte, key string, value []byte) []byte {
	b = append(binary.AppendUvarint(b, uint64(len(key))), key...)
	return append(binary.AppendUvarint(b, uint64(len(value))), value...)
}

func (l *Ledger) compact(room int) error {
	log := make([]byte, headerBytes)
	for key, value := range l.records {
		log = appendEntry(log, key, value)
	}
	binary.NativeEndian.PutUint32(log, uint32(len(log)-headerBytes))
	return l.region.Replace(max(leastBytes, 4*(len(log)+room)), log)
}

// Settle is [bpfmem.Region.Settle], once something has been put.
func (l *Ledger) Settle() error { return l.region.Settle() }

// Close lets go of the ledger, which stays in its holder.
func (l *Ledger) Close() error { return l.region.Close() }
