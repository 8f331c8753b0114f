package chunksum

import (
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

type messages = []*pb.SendCheckpointRequest

func pages(pid uint32, size int) *pb.Chunk {
	return &pb.Chunk{Chunk: &pb.Chunk_Pages{Pages: &pb.Pages{Pid: pid, Data: make([]byte, size)}}}
}

func checkpoint(t *testing.T) (sealed messages, sum uint32) {
	t.Helper()
	var sender Sender
	for pid := range uint32(3) {
		message, err := sender.Seal(pages(pid, 16))
		if err != nil {
			t.Fatal(err)
		}
		sealed = append(sealed, proto.CloneOf(message))
	}
	return sealed, sender.Sum()
}

// receive goes on after an error, as a careless source might.
func receive(all messages, sum uint32) (stored int, err error) {
	var receiver Receiver
	for _, message := range all {
		if chunk, err := receiver.Open(message); err == nil && proto.Equal(chunk, pages(uint32(stored), 16)) {
			stored++
		} else if err == nil {
			return -1, nil
		}
	}
	return stored, receiver.Verify(sum)
}

func TestOnlyTheWholeCheckpointPasses(t *testing.T) {
	m, sum := checkpoint(t)
	if stored, err := receive(m, sum); stored != 3 || err != nil {
		t.Fatalf("stored %d chunks: %v", stored, err)
	}
	for name, c := range map[string]struct {
		messages
		stored int
	}{
		"none":     {nil, 0},
		"gap":      {messages{m[0], m[2]}, 1},
		"cut":      {m[:2], 2},
		"repeated": {messages{m[0], m[0], m[1], m[2]}, 1},
		"swapped":  {messages{m[1], m[0], m[2]}, 0},
	} {
		if stored, err := receive(c.messages, sum); stored != c.stored || status.Code(err) != codes.DataLoss {
			t.Errorf("%s: stored %d chunks: %v", name, stored, err)
		}
	}
}

func TestEveryFlippedBitIsFound(t *testing.T) {
	m, sum := checkpoint(t)
	for bit := range 8 * len(m[1].GetChunk()) {
		damaged := proto.CloneOf(m[1])
		damaged.Chunk[bit/8] ^= 1 << (bit % 8)
		if stored, err := receive(messages{m[0], damaged, m[2]}, sum); stored != 1 || status.Code(err) != codes.DataLoss {
			t.Errorf("bit %d: stored %d chunks: %v", bit, stored, err)
		}
	}
}

// BenchmarkChunk compares a chunk's way between two agents, less the network,
// with and without the check.
func BenchmarkChunk(b *testing.B) {
	const size = 256 << 10
	chunk := pages(1, size)
	relay := func(b *testing.B, from, to proto.Message) {
		b.Helper()
		wire, _ := proto.Marshal(from)
		if err := proto.Unmarshal(wire, to); err != nil {
			b.Fatal(err)
		}
	}
	b.Run("unchecked", func(b *testing.B) {
		b.SetBytes(size)
		for b.Loop() {
			relay(b, chunk, &pb.Chunk{})
		}
	})
	b.Run("checked", func(b *testing.B) {
		b.SetBytes(size)
		var sender Sender
		var receiver Receiver
		for b.Loop() {
			sent, _ := sender.Seal(chunk)
			received := &pb.SendCheckpointRequest{}
			relay(b, sent, received)
			if _, err := receiver.Open(received); err != nil {
				b.Fatal(err)
			}
		}
	})
}
