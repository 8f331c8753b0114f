package migrate

import (
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"

	"github.com/vroom-net/vroom/internal/chunksum"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// MetadataKey names, on a stream, the migration that it belongs to.
const MetadataKey = "vroom-migration"

// channel is the bulk connection to the target. Calls have a connection of
// their own, so that they never queue behind memory.
type channel struct {
	target string
	conn   *grpc.ClientConn
	shaper *Shaper
	// ctx is that of the streams, and interrupt ends them.
	ctx        context.Context
	interrupt  context.CancelFunc
	chunks     pb.PeerService_SendCheckpointClient
	chunkBytes uint64
	checksum   chunksum.Sender
}

func (m *Migration) openChannel() (_ *channel, err error) {
	c := &channel{target: m.entry.Record.GetTo(), shaper: newShaper(m.entry.Request.GetBandwidth())}
	if c.conn, err = m.host.Dial(c.target, c.shaper); err != nil {
		return nil, err
	}
	c.ctx, c.interrupt = context.WithCancel(metadata.AppendToOutgoingContext(context.Background(), MetadataKey, m.id()))
	if c.chunks, err = pb.NewPeerServiceClient(c.conn).SendCheckpoint(c.ctx); err != nil {
		c.close()
		return nil, plain(context.Background(), c.target, err)
	}
	return c, nil
}

func (c *channel) close() {
	c.interrupt()
	_ = c.conn.Close()
}

func (c *channel) stateStream() (pb.PeerService_StreamStateClient, context.CancelFunc, error) {
	ctx, cancel := context.WithCancel(c.ctx)
	stream, err := pb.NewPeerServiceClient(c.conn).StreamState(ctx)
	return stream, cancel, plain(c.ctx, c.target, err)
}

func (c *channel) send(chunk *pb.Chunk) error {
	message, err := c.checksum.Seal(chunk)
	if err != nil {
		return err
	}
	c.chunkBytes += uint64(len(message.GetChunk()))
	return c.failure(c.chunks.Send(message))
}

// flush waits until the target has stored all that was sent.
func (c *channel) flush(padding []byte) error {
	err := c.chunks.Send(&pb.SendCheckpointRequest{Padding: padding})
	if err == nil {
		_, err = c.chunks.Recv()
	}
	return c.failure(err)
}

func (c *channel) failure(err error) error {
	if errors.Is(err, io.EOF) { // the reason is in the stream's last answer
		_, err = c.chunks.Recv()
	}
	return plain(c.ctx, c.target, err)
}

// measure returns the rate that the link to the target has to spare, in bytes a
// second. It sends more until that takes long enough to time.
func (c *channel) measure(ctx context.Context) (float64, error) {
	defer context.AfterFunc(ctx, c.interrupt)()
	const smallest, largest, longEnough = 32 << 10, 2 << 20, 50 * time.Millisecond
	for size := smallest; ; size *= 4 {
		padding := make([]byte, size)
		_, _ = rand.NewChaCha8([32]byte{}).Read(padding) // something on the way may compress
		start := time.Now()
		if err := c.flush(padding); err != nil {
			return 0, err
		}
		if took := time.Since(start); size >= largest || took > longEnough && size > smallest {
			return float64(size) / took.Seconds(), nil
		}
	}
}
