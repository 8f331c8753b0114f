package mrtfeed

import (
	"bufio"
	"bytes"
	"compress/bzip2"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/klauspost/compress/gzip"
	"github.com/osrg/gobgp/v4/pkg/packet/mrt"

	"github.com/vroom-net/vroom/watch/internal/bgproute"
)

// largestRecord is far more than a prefix with a thousand peers takes.
const largestRecord = 16 << 20

// A file is read one record ahead. Offsets count its bytes after decompression.
type file struct {
	path   string
	faults bgproute.Faults
	// Nil while it waits for its turn, and once it has ended.
	source *os.File
	in     io.Reader

	// The record that is next, unless the file has ended.
	header mrt.MRTHeader
	body   []byte
	offset int64
	// end is the offset after it.
	end   int64
	ended bool
}

func (f *file) open() (err error) {
	if f.source, err = os.Open(f.path); err != nil {
		return err
	}
	in := bufio.NewReaderSize(f.source, 64<<10)
	f.in, f.end = in, 0
	// "BZh" is also a second in April 2005, so the first block's mark must follow.
	switch magic, _ := in.Peek(10); {
	case bytes.HasPrefix(magic, []byte{0x1f, 0x8b}):
		unpacked, err := gzip.NewReader(in)
		if err != nil {
			f.fail(fmt.Errorf("cannot decompress it: %w", err))
			return nil
		}
		f.in = bufio.NewReaderSize(unpacked, 64<<10)
	case len(magic) == 10 && string(magic[:3]) == "BZh" && (string(magic[4:]) == "1AY&SY" || magic[4] == 0x17 && magic[5] == 0x72):
		f.in = bufio.NewReaderSize(bzip2.NewReader(in), 64<<10)
	}
	f.next()
	return nil
}

// pause lets go of a file that can be opened again. A month of updates is
// thousands of files, and a decompressor takes megabytes.
func (f *file) pause() {
	if f.source == nil {
		return
	}
	if info, err := f.source.Stat(); err == nil && info.Mode().IsRegular() {
		f.close()
	}
}

func (f *file) close() {
	if f.source != nil {
		_ = f.source.Close()
	}
	f.source, f.in, f.body = nil, nil, nil
}

func (f *file) fail(err error) {
	f.faults.Stop(f.offset, err)
	f.ended = true
	f.close()
}

func (f *file) time() time.Time { return f.header.GetTime() }

func (f *file) next() {
	f.offset = f.end
	switch err := f.read(); {
	case errors.Is(err, io.EOF):
		f.ended = true
		f.close()
	case err != nil:
		f.fail(err)
	}
}

// read returns io.EOF only between records.
func (f *file) read() error {
	// gobgp wants an extended timestamp's four bytes too.
	var raw [mrt.MRT_COMMON_HEADER_LEN + 4]byte
	if n, err := io.ReadFull(f.in, raw[:mrt.MRT_COMMON_HEADER_LEN]); errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("the file is cut short, %d bytes into a record's header", n)
	} else if err != nil {
		return err
	}
	header, err := mrt.ParseHeader(raw[:])
	switch {
	case err != nil:
		return err
	case header.Type > mrt.OSPFv3_ET || header.Len > largestRecord:
		return fmt.Errorf("this is no MRT record: it claims to be of type %d, and %d bytes long", header.Type, header.Len)
	}
	f.header, f.body = *header, slices.Grow(f.body[:0], int(header.Len))[:header.Len]
	if n, err := io.ReadFull(f.in, f.body); errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return fmt.Errorf("the file is cut short, %d bytes into a record of %d", mrt.MRT_COMMON_HEADER_LEN+n, mrt.MRT_COMMON_HEADER_LEN+header.Len)
	} else if err != nil {
		return err
	}
	f.end += mrt.MRT_COMMON_HEADER_LEN + int64(header.Len)
	if header.Type == mrt.BGP4MP_ET && len(f.body) >= 4 {
		f.header.Type, f.header.ExtendedTimestampMicroseconds = mrt.BGP4MP, min(binary.BigEndian.Uint32(f.body), 999_999)
		f.header.Len, f.body = header.Len-4, f.body[4:]
	}
	return nil
}
