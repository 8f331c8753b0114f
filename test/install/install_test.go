// Package install tests "make install" and the package, in folders and roots of
// their own.
package install

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/vroom-net/vroom/test/internal/bed"
)

const repository = "../.."

func TestMain(m *testing.M) { bed.Main(m) }

func TestInstallAndUninstall(t *testing.T) {
	dest := filepath.Join(t.TempDir(), "a folder")
	const install = `deploy/install.sh install "$1" /opt/vroom/ "$2"`
	shell(t, "umask 077; "+install, dest, bed.Binary())
	for name, want := range map[string]string{
		"etc/vroom/agent.yaml":                                 "#underlay:",
		"opt/vroom/lib/systemd/system/vroom-agent.service":     "\nExecStart=/opt/vroom/bin/vroom agent ",
		"opt/vroom/share/bash-completion/completions/vroom":    "__start_vroom",
		"opt/vroom/share/zsh/site-functions/_vroom":            "#compdef vroom",
		"opt/vroom/share/fish/vendor_completions.d/vroom.fish": "complete -c vroom",
		"opt/vroom/share/man/man1/vroom-get-routers.1":         "vroom get routers",
		"opt/vroom/share/man/man1/vroom-setup.1":               "$VROOM_CACHE",
		"opt/vroom/share/vroom/schemas/routers.json":           `"pseudowire"`,
		"opt/vroom/share/vroom/prometheus/alerts.yaml":         "- alert: ",
		"opt/vroom/share/doc/vroom/docs/hosts.md":              "# Your own hosts",
	} {
		if content, err := os.ReadFile(filepath.Join(dest, name)); !strings.Contains(string(content), want) {
			t.Errorf("%s lacks %q (%v)", name, want, err)
		}
	}
	if private := shell(t, `find "$1" ! -perm -o+r`, dest); private != "" {
		t.Errorf("users cannot read %s", private)
	}
	shell(t, `"$1/opt/vroom/bin/vroom" version; echo mine >"$1/etc/vroom/agent.yaml"; `+install, dest, bed.Binary())

	shell(t, `make -s uninstall DESTDIR="$1" PREFIX=/opt/vroom`, dest)
	if left := shell(t, `cd "$1"; find opt ! -type d; cat etc/vroom/agent.yaml`, dest); left != "mine" {
		t.Errorf("only the edited configuration should be left, not:\n%s", left)
	}
}

// shell runs a script at the top of the repository.
func shell(t *testing.T, script string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "sh", append([]string{"-e", "-c", script, "-"}, args...)...)
	cmd.Dir = repository
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", script, err, output)
	}
	return strings.TrimSpace(string(output))
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
