package bgpfeed

import (
	"bytes"
	"compress/gzip"
	"context"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

// pair connects two speakers over loopback. The benchmark's test has real daemons.
func pair(t *testing.T) (a, b *Session) {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	connect := func(as uint32, dial func() (net.Conn, error)) *Session {
		config := Config{AS: as, NextHop4: netip.MustParseAddr("192.0.2.1"), NextHop6: netip.MustParseAddr("2001:db8::1")}
		s, err := Connect(t.Context(), config, dial)
		if err != nil {
			t.Error(err)
			return nil
		}
		t.Cleanup(s.Close)
		return s
	}
	accepted := make(chan *Session)
	go func() { accepted <- connect(4200000000, listener.Accept) }()
	a = connect(65001, func() (net.Conn, error) { return net.Dial("tcp", listener.Addr().String()) })
	return a, <-accepted
}

func await(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(20 * time.Second); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("timed out waiting for %s", what)
		}
	}
}

func TestPeerEndsWithWhatWasSent(t *testing.T) {
	a, b := pair(t)
	table := Generate(5000)
	if err := a.Announce(table...); err != nil {
		t.Fatal(err)
	}
	if err := a.Withdraw(table[3000:4900]...); err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
	defer cancel()
	updates, err := a.Churn(ctx, table, 1000)
	if err != nil {
		t.Fatal(err)
	}
	await(t, "every update", func() bool { s := b.Stats(); return s.Announced+s.Withdrawn == 5000+1900+updates })
	if !slices.Equal(a.Sent(), b.Received()) {
		t.Errorf("%d prefixes were sent and %d others received", len(a.Sent()), len(b.Received()))
	}
}

func TestEndOfSessionIsNoticed(t *testing.T) {
	a, b := pair(t)
	if a.Err() != nil {
		t.Fatal(a.Err())
	}
	if err := b.write(appendMessage(nil, typeNotification, []byte{6, 2})); err != nil && a.Err() == nil {
		t.Fatal(err)
	}
	await(t, "the end", func() bool { return a.Err() != nil })
	if !strings.Contains(a.Err().Error(), "notification 6/2") {
		t.Errorf("got %v", a.Err())
	}
}

func TestReadPrefixes(t *testing.T) {
	var zipped bytes.Buffer
	w := gzip.NewWriter(&zipped)
	_, _ = w.Write([]byte("2001:db8::/32\n192.0.2.0/24\n"))
	w.Close()
	want := []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24"), netip.MustParsePrefix("2001:db8::/32")}
	for content, problem := range map[string]string{
		zipped.String():                 "",
		"192.0.2.0/24\r2001:db8::/32\r": "",
		"Routes of 01/02/2024;;\r\n\r\nvia;prefix;AS\r\n10.0.0.1;\"192.0.2.0/24\";1\r\n;;\r\n::1;\u00a02001:db8::/32;2\r\n": "",
		strings.Join(strings.Split("192.0.2.0/24\n2001:db8::/32", ""), "\x00") + "\x00":                                     "",
		"prefix\n192.0.2/24\n198.51.100.0/24\n":                                                                             `:2: "192.0.2/24" is not a prefix`,
		"192.0.2.0\n198.51.100.0/24\n":                                                                                      `:1: "192.0.2.0" is not a prefix`,
		"192.0.2.0/24\r\nnonsense\r\n":                                                                                      `:2: "nonsense" is not a prefix`,
		"\ufeff# a table\r\n 192.0.2.0/24 \r\n\r\n2001:db8::/32\r\n192.0.2.0/24":                                            "",
		"192.0.2.0/24\n192.0.2.1/24\n":                                                                                      `:2: "192.0.2.1/24" is not a prefix; did you mean "192.0.2.0/24"?`,
		"\n":                                                                                                                "holds no prefixes",
		zipped.String()[:20]:                                                                                                "cannot read",
	} {
		path := filepath.Join(t.TempDir(), "prefixes")
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		got, err := ReadPrefixes(path)
		if problem == "" && !slices.Equal(got, want) || problem != "" && (err == nil || !strings.Contains(err.Error(), problem)) {
			t.Errorf("%q: got %v, %v", content, got, err)
		}
	}
}

func FuzzParseUpdate(f *testing.F) {
	table := Generate(40)
	f.Add(appendAnnouncement(nil, table[:5], []uint32{1, 2}, netip.MustParseAddr("192.0.2.1"))[headerLen:])
	f.Add(appendAnnouncement(nil, table[36:], []uint32{1}, netip.MustParseAddr("2001:db8::1"))[headerLen:])
	f.Add(appendWithdrawal(nil, table[36:])[headerLen:])
	f.Add([]byte{0, 2, 33, 1, 0, 0})
	f.Fuzz(func(t *testing.T, body []byte) {
		u, _ := parseUpdate(body)
		for _, p := range slices.Concat(u.announced, u.withdrawn) {
			if !p.IsValid() {
				t.Errorf("parsed an invalid prefix from %x", body)
			}
		}
	})
}

func FuzzReadMessage(f *testing.F) {
	f.Add(openMessage(Config{AS: 65001, NextHop4: netip.MustParseAddr("192.0.2.1")}))
	f.Add(appendMessage(nil, typeNotification, []byte{6, 2}))
	f.Fuzz(func(t *testing.T, stream []byte) {
		if kind, body, err := readMessage(bytes.NewReader(stream)); err == nil && !bytes.HasPrefix(stream, appendMessage(nil, kind, body)) {
			t.Errorf("read a message of type %d, %x, that is not in the stream", kind, body)
		}
	})
}

func FuzzReadPrefixes(f *testing.F) {
	f.Add("title\r\nprefix;AS\r\n\"192.0.2.0/24\";1\r2001:db8::/32 # x\n")
	f.Add("\xff\xfe:\x00:\x00/\x000\x00")
	f.Fuzz(func(t *testing.T, text string) {
		prefixes, err := readPrefixes("list", strings.NewReader(text))
		if (err == nil) == (len(prefixes) == 0) || slices.ContainsFunc(prefixes, func(p netip.Prefix) bool { return !p.IsValid() || p != p.Masked() }) {
			t.Errorf("got %v, %v", prefixes, err)
		}
	})
}
