package hypervisor

import (
	"encoding/binary"
	"iter"

	"github.com/vroom-net/vroom/internal/rtnl"
)

// records is a list of rtnetlink message bodies, each after its length. They
// are cleared of timers and counters, so equal state makes equal strings.
type records string

// A record is a type of package rtnl, or like one.
type record[T any] interface {
	*T
	Parse(body []byte) error
}

func appendRecord(list []byte, appendBody func([]byte) []byte) []byte {
	start := len(list)
	list = appendBody(append(list, 0, 0, 0, 0))
	binary.NativeEndian.PutUint32(list[start:], uint32(len(list)-start-4))
	return list
}

func oneRecord(appendBody func([]byte) []byte) records { return records(appendRecord(nil, appendBody)) }

// bodies ends with an empty body if the list is cut short.
func (r records) bodies() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for b := []byte(r); len(b) > 0; {
			if len(b) < 4 || uint64(binary.NativeEndian.Uint32(b)) > uint64(len(b)-4) {
				yield(nil)
				return
			}
			end := 4 + int(binary.NativeEndian.Uint32(b))
			if !yield(b[4:end:end]) {
				return
			}
			b = b[end:]
		}
	}
}

func parseRecords[T any, P record[T]](r records) ([]T, error) {
	var list []T
	for body := range r.bodies() {
		var v T
		if P(&v).Parse(body) != nil {
			return nil, rtnl.ErrMalformed
		}
		list = append(list, v)
	}
	return list, nil
}

// listIn parses records that are known to be sound: they were made here, or
// checked when they arrived.
func listIn[T any, P record[T]](r records) []T {
	list, _ := parseRecords[T, P](r)
	return list
}

// firstIn is listIn for a single record. It returns zero for none.
func firstIn[T any, P record[T]](r records) (v T) {
	if list := listIn[T, P](r); len(list) > 0 {
		return list[0]
	}
	return v
}
