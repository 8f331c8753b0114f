package migrate

import (
	"context"
	"errors"
	"fmt"
	"io"

	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// tunnel builds the router's empty shell on the target, joins each port to it
// with GRE, and copies the image and the files.
func (m *Migration) tunnel(ctx context.Context) error {
	if !m.hasImage {
		if err := m.sendImage(ctx); err != nil {
			return fmt.Errorf("copy the image: %w", err)
		}
	}
	sysctls, err := m.source.Sysctls()
	if err != nil {
		return err
	}
	_, err = m.target().Prepare(ctx, &pb.PrepareRequest{
		Handover: m.entry.Handover, Sysctls: sysctls, DeadEnds: m.deadEnds, Routes: m.survey.Routes, MemoryBytes: m.survey.Memory,
	})
	if err != nil {
		return err
	}
	if err := m.source.OpenTunnels(ctx, m.entry.Target); err != nil {
		return err
	}
	if m.checkpoint, err = m.source.Checkpoint(m.channel.send); err != nil {
		return err
	}
	_, err = m.transfer(ctx, m.checkpoint.CopyFiles)
	return err
}

func (m *Migration) undoTunnel() error {
	m.closeTransfer()
	return m.source.CloseTunnels()
}

// closeTransfer frees what carried the router's state.
func (m *Migration) closeTransfer() {
	if m.checkpoint != nil {
		m.checkpoint.Close()
		m.checkpoint = nil
	}
	if m.channel != nil {
		m.channel.close()
		m.channel = nil
	}
}

func (m *Migration) sendImage(ctx context.Context) error {
	archive, err := m.source.Image()
	if err != nil {
		return err
	}
	defer archive.Close()
	stream, err := pb.NewAgentServiceClient(m.channel.conn).PutImage(ctx)
	for err == nil {
		request := &pb.PutImageRequest{Digest: m.entry.Handover.GetSpec().GetImage(), Data: make([]byte, 256<<10)}
		var n int
		if n, err = archive.Read(request.GetData()); n > 0 {
			request.Data = request.GetData()[:n]
			err = stream.Send(request)
		}
	}
	if errors.Is(err, io.EOF) { // of the archive, or of a stream whose answer says why
		_, err = stream.CloseAndRecv()
	}
	return plain(ctx, m.entry.Record.GetTo(), err)
}
