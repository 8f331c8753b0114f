package client

import (
	"context"
	"errors"
	"io"

	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

const imageChunk = 1 << 20

// PushImage gives a host an image. It calls open for the archive only if the
// host lacks it.
func (c *Client) PushImage(ctx context.Context, host, digest string, open func() (io.ReadCloser, error)) error {
	a, err := c.agent(host)
	if err != nil {
		return err
	}
	stored, err := a.ListImages(ctx, &vroomv1.ListImagesRequest{})
	if err != nil {
		return a.explain(err)
	}
	for _, image := range stored.GetImages() {
		if image.GetDigest() == digest {
			return nil
		}
	}
	archive, err := open()
	if err != nil {
		return err
	}
	defer archive.Close()
	return a.explain(a.sendImage(ctx, digest, archive))
}

func (a *agent) sendImage(ctx context.Context, digest string, archive io.Reader) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := a.PutImage(ctx)
	if err != nil {
		return err
	}
	// When a Send fails, CloseAndRecv has the reason.
	for request := (&vroomv1.PutImageRequest{Digest: digest}); ; request = new(vroomv1.PutImageRequest) {
		if request.Data, err = io.ReadAll(io.LimitReader(archive, imageChunk)); err != nil {
			return err
		}
		if err := stream.Send(request); err != nil && !errors.Is(err, io.EOF) {
			return err
		} else if err != nil || len(request.Data) < imageChunk {
			break
		}
	}
	_, err = stream.CloseAndRecv()
	return err
}
