package store

import (
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
)

type pointerTo[T any] interface {
	*T
	proto.Message
}

// Message is a protocol buffer in a record. It is never modified once wrapped.
type Message[T any, P pointerTo[T]] struct{ Value P }

// MarshalJSON implements json.Marshaler.
func (m Message[T, P]) MarshalJSON() ([]byte, error) {
	if m.Value == nil {
		return []byte("null"), nil
	}
	return protojson.MarshalOptions{UseProtoNames: true}.Marshal(m.Value)
}

// UnmarshalJSON implements json.Unmarshaler.
func (m *Message[T, P]) UnmarshalJSON(data []byte) error {
	if string(data) == "null" {
		return nil
	}
	m.Value = new(T)
	return protojson.Unmarshal(data, m.Value)
}

// Wrap makes a message fit for a record.
func Wrap[T any, P pointerTo[T]](value P) Message[T, P] {
	return Message[T, P]{value}
}

// WrapAll wraps each message.
func WrapAll[T any, P pointerTo[T]](values []P) []Message[T, P] {
	var wrapped []Message[T, P]
	for _, value := range values {
		wrapped = append(wrapped, Wrap(value))
	}
	return wrapped
}

// Values unwraps each message.
func Values[T any, P pointerTo[T]](wrapped []Message[T, P]) []P {
	var values []P
	for _, m := range wrapped {
		values = append(values, m.Value)
	}
	return values
}
