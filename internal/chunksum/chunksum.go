// Package chunksum checks a checkpoint from the agent that made it to the one
// that restores it. TLS covers only the wire, and only one connection.
package chunksum

import (
	"hash/crc32"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// CRC-32C is an instruction of the processor, and this runs inside the freeze.
var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Sender sums the chunks of one checkpoint.
type Sender struct {
	sum    uint32
	buffer []byte
}

// Seal returns the message for the next chunk. It is valid until the next call.
func (s *Sender) Seal(chunk *pb.Chunk) (_ *pb.SendCheckpointRequest, err error) {
	if s.buffer, err = (proto.MarshalOptions{}).MarshalAppend(s.buffer[:0], chunk); err != nil {
		return nil, err
	}
	s.sum = crc32.Update(s.sum, castagnoli, s.buffer)
	return &pb.SendCheckpointRequest{Chunk: s.buffer, Checksum: s.sum}, nil
}

// Sum covers all chunks so far, in their order.
func (s *Sender) Sum() uint32 { return s.sum }

// Receiver checks them. After one damaged chunk it refuses all else.
type Receiver struct {
	sum     uint32
	chunks  int
	failure error
}

// Open returns the chunk in a message, if it is whole and the next in order.
func (r *Receiver) Open(message *pb.SendCheckpointRequest) (*pb.Chunk, error) {
	if r.failure != nil {
		return nil, r.failure
	}
	r.sum, r.chunks = crc32.Update(r.sum, castagnoli, message.GetChunk()), r.chunks+1
	chunk := &pb.Chunk{}
	if r.sum != message.GetChecksum() || proto.Unmarshal(message.GetChunk(), chunk) != nil {
		r.failure = status.Errorf(codes.DataLoss, "the checkpoint is damaged: chunk %d fails its checksum", r.chunks)
		return nil, r.failure
	}
	return chunk, nil
}

// Verify fails unless what has been opened is all that a Sender with this sum sealed.
func (r *Receiver) Verify(sum uint32) error {
	if r.failure == nil && r.sum != sum {
		r.failure = status.Errorf(codes.DataLoss, "the checkpoint is damaged: the %d chunks that came are not those that were sent", r.chunks)
	}
	return r.failure
}
