package controlplane

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"time"

	"github.com/klauspost/compress/s2"

	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

// imageChunk bounds the part of a CRIU image in one message.
const imageChunk = 256 << 10

// sendImages sends CRIU's images from dir, and returns their size. Those with
// pages are nearly all of it, and only ever grow, so they go while CRIU writes
// them. The rest go once dumped has given its result.
func sendImages(dir *os.Root, dumped <-chan error, send func(*pb.Chunk) error) (total uint64, err error) {
	s := imageSender{dir: dir, send: send, sent: map[string]int64{}, buffer: make([]byte, imageChunk)}
	for pattern, tick := "pages-*.img", time.Tick(5*time.Millisecond); pattern != "*.img" && err == nil; {
		select {
		case <-tick:
		case err = <-dumped:
			pattern = "*.img"
		}
		if err == nil {
			err = s.sendAll(pattern)
		}
	}
	for _, size := range s.sent {
		total += uint64(size)
	}
	return total, err
}

type imageSender struct {
	dir    *os.Root
	send   func(*pb.Chunk) error
	sent   map[string]int64
	buffer []byte
}

func (s imageSender) sendAll(pattern string) error {
	names, err := fs.Glob(s.dir.FS(), pattern)
	for _, name := range names {
		if err := s.sendRest(name); err != nil {
			return fmt.Errorf("send %s: %w", name, err)
		}
	}
	return err
}

func (s imageSender) sendRest(name string) error {
	file, err := s.dir.Open(name)
	if err != nil {
		return err
	}
	defer file.Close()
	for {
		offset, begun := s.sent[name]
		n, err := file.ReadAt(s.buffer, offset)
		if err != nil && !errors.Is(err, io.EOF) {
			return err
		}
		if n > 0 || !begun {
			part := &pb.CriuImage{Name: name, Data: s2.Encode(nil, s.buffer[:n])}
			if err := s.send(&pb.Chunk{Chunk: &pb.Chunk_CriuImage{CriuImage: part}}); err != nil {
				return err
			}
		}
		if s.sent[name] = offset + int64(n); n < len(s.buffer) {
			return nil
		}
	}
}

// appendImage stores part of an image. buffer holds an imageChunk.
func appendImage(dir *os.Root, image *pb.CriuImage, buffer []byte) error {
	name := image.GetName()
	if n, err := s2.DecodedLen(image.GetData()); err != nil || n > imageChunk || path.Ext(name) != ".img" {
		return fmt.Errorf("part of the image %q is damaged", name)
	}
	data, err := s2.Decode(buffer, image.GetData())
	if err != nil {
		return err
	}
	file, err := dir.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	_, err = file.Write(data)
	return errors.Join(err, file.Close())
}
