package agent

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/vroom-net/vroom/internal/pki"
)

const sampleConfig = `version: 1
name: h1
listen: 192.0.2.1:7420
underlay: 192.0.2.1
tls: {ca: /ca.pem, cert: h1.pem, key: h1.key}
peers:
  h2: "192.0.2.2:7420"
dirty_tracking: none
`

func TestConfigIsReadAsSavedOnWindows(t *testing.T) {
	dir := t.TempDir()
	path, text := filepath.Join(dir, "agent.yaml"), strings.ReplaceAll(sampleConfig, "\n", " \r\n")
	check(t, os.WriteFile(path, []byte("\xff\xfe"+strings.Join(strings.Split(text, ""), "\x00")+"\x00"), 0o600))
	want := configuration{
		Name: "h1", Listen: "192.0.2.1:7420", Underlay: "192.0.2.1", Peers: map[string]string{"h2": "192.0.2.2:7420"}, DirtyTracking: "none",
		TLS:      pki.Files{CA: "/ca.pem", Cert: dir + "/h1.pem", Key: dir + "/h1.key"},
		StateDir: "/var/lib/vroom/agent", Socket: "/run/vroom/agent.sock",
	}
	if diff := cmp.Diff(want, must(loadConfig(path))); diff != "" {
		t.Error(diff)
	}
}

func TestConfigMistakesAreNamedWithTheirLine(t *testing.T) {
	path := filepath.Join(t.TempDir(), "agent.yaml")
	for _, c := range []struct{ old, new, want string }{
		{"version: 1", "version: 2", `:1: the file has version 2`},
		{"version: 1", "socket: /" + strings.Repeat("s", 107), `:1: the socket's full path is longer`},
		{"name: h1", "name: Zürich 1", `:2: "Zürich 1" cannot name a host`},
		{"listen:", "lisen:", `:3: unknown key "lisen"; did you mean "listen"?`},
		{"listen: 192.0.2.1:7420", "", `:6: with peers, listen is needed`},
		{"1:7420", "1:74200", `:3: listen must be an address and a port`},
		{", key: h1.key", "", `:3: listen needs tls`},
		{"underlay: 192.0.2.1", "underlay: 192.0.2.1/24", `:4: underlay must be an IPv4 address`},
		{"  h2:", "  h 2:", `:7: "h 2" cannot name a host`},
		{"2:7420", "2", `:7: "192.0.2.2" must be a host and a port`},
		{"none", "softdirty", `:8: unknown dirty_tracking "softdirty"; did you mean "soft-dirty"?`},
	} {
		check(t, os.WriteFile(path, []byte(strings.Replace(sampleConfig, c.old, c.new, 1)), 0o600))
		if _, err := loadConfig(path); err == nil || !strings.HasPrefix(err.Error(), path+c.want) {
			t.Errorf("with %q: got %v, want %s", c.new, err, c.want)
		}
	}
}
