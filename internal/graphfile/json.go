package graphfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"
)

func parseJSON(text []byte) (*value, error) {
	line := 0
	for content := range bytes.Lines(text) {
		if line++; !utf8.Valid(content) {
			return nil, errorAt(line, "the text is not UTF-8; save the file as UTF-8")
		}
	}
	s := jsonScanner{Decoder: json.NewDecoder(bytes.NewReader(text)), text: text, line: 1}
	s.UseNumber()
	root, err := s.value(0)
	if err != nil {
		return nil, err
	}
	if _, err := s.Token(); !errors.Is(err, io.EOF) {
		return nil, errorAt(s.currentLine(), "not valid JSON: more follows the graph")
	}
	return root, nil
}

// jsonScanner goes token by token, since json.Unmarshal forgets lines and order.
type jsonScanner struct {
	*json.Decoder
	budget
	text []byte
	// line is that of offset.
	offset int64
	line   int
}

func (s *jsonScanner) currentLine() int {
	s.line += bytes.Count(s.text[s.offset:s.InputOffset()], []byte("\n"))
	s.offset = s.InputOffset()
	return s.line
}

func (s *jsonScanner) token() (json.Token, error) {
	token, err := s.Token()
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, errorAt(s.currentLine(), "not valid JSON: the file is cut short")
	} else if err != nil {
		return nil, errorAt(s.currentLine(), "not valid JSON: %v", err)
	}
	return token, s.spend(s.currentLine(), 0)
}

// value returns nil for null.
func (s *jsonScanner) value(depth int) (*value, error) {
	token, err := s.token()
	if token == nil || err != nil {
		return nil, err
	}
	v := &value{line: s.line}
	opening, ok := token.(json.Delim)
	if !ok {
		v.text = fmt.Sprint(token)
		return v, nil
	}
	if err := s.spend(v.line, depth); err != nil {
		return nil, err
	}
	for s.More() {
		key := json.Token("")
		if opening == '{' {
			if key, err = s.token(); err != nil {
				return nil, err
			}
		}
		member, err := s.value(depth + 1)
		if err != nil {
			return nil, err
		}
		if member != nil {
			member.key = fmt.Sprint(key)
			v.list = append(v.list, member)
		}
	}
	_, err = s.token()
	return v, err
}
