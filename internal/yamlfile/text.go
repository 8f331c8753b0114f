package yamlfile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// MaxTextSize is the size of the largest file that ReadText accepts.
const MaxTextSize = 32 << 20

// ReadText reads a text file that a YAML file refers to, such as a daemon's
// configuration. It undoes what editors add and daemons choke on: a byte-order
// mark, UTF-16, carriage returns and, in UTF-8, the invisible characters that
// come with text pasted from a web page. Other bytes pass unchanged.
func ReadText(path string) ([]byte, error) {
	return readText(path, MaxTextSize)
}

func readText(path string, limit int64) ([]byte, error) {
	data, err := readAtMost(path, limit+1)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	if err != nil {
		return nil, fmt.Errorf("cannot read %s: %w", path, err)
	}
	if int64(len(data)) > limit {
		return nil, fmt.Errorf("%s is larger than the limit of %d MiB", path, limit>>20)
	}
	if wide := wideEncoding(data); wide != nil {
		if data, err = wide.NewDecoder().Bytes(data); err != nil {
			return nil, fmt.Errorf("cannot decode %s: %w", path, err)
		}
	}
	data = bytes.TrimLeft(data, "\ufeff")
	if bytes.IndexByte(data, 0) >= 0 {
		return nil, fmt.Errorf("%s is not a text file", path)
	}
	// The end-of-file mark of DOS.
	data = bytes.TrimSuffix(data, []byte("\x1a"))
	for _, ending := range []string{"\r\r\n", "\r\n", "\r"} {
		data = bytes.ReplaceAll(data, []byte(ending), []byte("\n"))
	}
	if utf8.Valid(data) {
		data = bytes.Map(Visible, data)
	}
	return data, nil
}

// Visible maps a no-break space to a plain one, and drops what has no width.
func Visible(r rune) rune {
	switch r {
	case '\u00a0', '\u202f':
		return ' '
	case '\u200b', '\ufeff':
		return -1
	}
	return r
}

// Narrow turns a stream that is too long for ReadText from UTF-16 or UTF-32
// into UTF-8, if that is what it holds.
func Narrow(r io.Reader) io.Reader {
	buffered := bufio.NewReader(r)
	start, _ := buffered.Peek(4) // the error comes again with the text
	if wide := wideEncoding(start); wide != nil {
		return wide.NewDecoder().Reader(buffered)
	}
	return buffered
}

func readAtMost(path string, n int64) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return io.ReadAll(io.LimitReader(f, n))
}

// wideEncoding follows section 5.2 of YAML 1.2: without a byte-order mark, the
// first character is ASCII and its zero bytes tell the encoding.
func wideEncoding(data []byte) encoding.Encoding {
	if len(data) < 4 {
		return nil
	}
	switch {
	case data[0] == 0 && data[1] == 0:
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case data[2] == 0 && data[3] == 0:
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case data[0] == 0, data[0] == 0xfe && data[1] == 0xff:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case data[1] == 0, data[0] == 0xff && data[1] == 0xfe:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	}
	return nil
}

// checkUTF8 refuses a legacy code page, which cannot be told from another.
func checkUTF8(path string, text []byte) error {
	line := 0
	for content := range bytes.Lines(text) {
		line++
		if !utf8.Valid(content) {
			return fmt.Errorf("%s:%d: the text is not UTF-8; save the file as UTF-8", path, line)
		}
	}
	return nil
}
