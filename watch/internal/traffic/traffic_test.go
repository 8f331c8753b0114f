package traffic

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestRead(t *testing.T) {
	const right = "[{192.0.2.0/24 0.75} {2001:db8::1/128 0.25}]"
	for text, want := range map[string]string{
		"192.0.2.0/24,3\n2001:db8::1,1\n":                                           right,
		"\ufeffprefix;bytes\r\n192.0.2.0/24;1.5e3\r\n;\r\n2001:db8::1;500\r\n":      right,
		"Traffic at 10:30, by prefix\n\n\"192.0.2.0/24\", 3,\n\"2001:db8::1\",1,\n": right,
		"# from flows\n192.0.2.0/24\t3\n2001:db8::1\t1":                             right,
		"192.0.2.0/24   3\n2001:db8::1    1":                                        right,
		"bytes;prefix;note\n3;192.0.2.0/24;ours\n1;2001:db8::1;\n":                  right,
		"192.0.2.0/24;1,5\n":        `:1: "1,5" is no amount`,
		"192.0.2.0/24,1,500\n":      ":1: a row needs a prefix and one amount",
		"192.0.2.0/33,1\n":          `:1: "192.0.2.0/33" is no prefix`,
		"192.0.2.0/24,1\ntotal,1\n": `:2: "total" is no prefix`,
		"192.0.2.0/24,-1\n":         `:1: "-1" is no amount`,
		"prefix,bytes\n":            "has no traffic",
	} {
		path := filepath.Join(t.TempDir(), "traffic.csv")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		traffic, err := Read(path)
		got := fmt.Sprint(err)
		if err == nil {
			got = fmt.Sprint(traffic.Destinations)
		}
		if !strings.Contains(got, want) {
			t.Errorf("%q: got %s, want %s", text, got, want)
		}
	}
}
