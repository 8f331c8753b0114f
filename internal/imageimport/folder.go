package imageimport

import (
	"context"
	"io"

	"github.com/vroom-net/vroom/internal/image"
)

func (im *importer) readFolder(ctx context.Context, dir string) error {
	r, w := io.Pipe()
	defer r.Close()
	go func() { w.CloseWithError(image.Tar(dir, w)) }() // ends when r is closed
	return im.apply(ctx, r)
}
