package discover

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/vroom-net/vroom/internal/agenttest"
)

func TestOrderOfFiles(t *testing.T) {
	home := t.TempDir()
	file := func(name string) string {
		path := filepath.Join(home, name, "config.yaml")
		if err := os.Mkdir(filepath.Dir(path), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte("hosts: [{socket: s, name: "+name+"}]"), 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	flag, env := file("flag"), file("env")
	file("vroom")
	t.Setenv("XDG_CONFIG_HOME", home)
	for _, c := range []struct{ flag, env, want string }{{flag, env, "flag"}, {"", env, "env"}, {"", "", "vroom"}} {
		t.Setenv("VROOM_CONFIG", c.env)
		if config, err := (Choice{File: c.flag}).Hosts(t.Context()); err != nil || config.Hosts[0].Name != c.want {
			t.Errorf("got %v, %v, want %s", config, err, c.want)
		}
	}
	if _, err := (Choice{File: filepath.Join(home, "absent")}).Hosts(t.Context()); err == nil {
		t.Error("a missing file was passed over")
	}
}

func TestLocalAgentGivesItsName(t *testing.T) {
	host := agenttest.Serve(t, "h7", &agenttest.Agent{Name: "h7"})
	if config, err := agentAt(t.Context(), host.Socket); err != nil || config.Hosts[0] != host {
		t.Errorf("got %v, %v", config, err)
	}
}

// bareMachine has no file of hosts, no lab, and nothing at localSocket.
func bareMachine(t *testing.T) {
	t.Helper()
	for _, name := range []string{"VROOM_CONFIG", "VROOM_CONTEXT", "VROOM_LAB"} {
		t.Setenv(name, "")
	}
	t.Setenv("XDG_CONFIG_HOME", t.TempDir())
	t.Setenv("VROOM_LAB_DIR", t.TempDir())
	usual := localSocket
	t.Cleanup(func() { localSocket = usual })
	localSocket = filepath.Join(t.TempDir(), "absent")
}

func TestALabThatHasEndedIsNotTheLocalAgent(t *testing.T) {
	bareMachine(t)
	localSocket = agenttest.Serve(t, "h7", &agenttest.Agent{Name: "h7"}).Socket
	if current, err := (Choice{}).Current(); err != nil || current.Name != localContext {
		t.Errorf("with no lab named: got %v, %v", current, err)
	}
	t.Setenv("VROOM_LAB", "gone")
	if config, err := (Choice{}).Hosts(t.Context()); err == nil || !strings.Contains(err.Error(), "lab gone is not up") {
		t.Errorf("got %v, %v", config, err)
	}
	if _, err := (Choice{Context: localContext}).Current(); err != nil {
		t.Errorf("with the local agent chosen: %v", err)
	}
}

func TestNone(t *testing.T) {
	bareMachine(t)
	if !(Choice{}).None() {
		t.Error("a bare machine has hosts")
	}
	etcd := Choice{Etcd: []string{"http://127.0.0.1:1"}}
	for _, c := range []Choice{etcd, {Context: "gone"}, {File: localSocket}} {
		if c.None() {
			t.Errorf("%+v counts as no choice", c)
		}
	}
	if config, err := etcd.Hosts(t.Context()); err != nil || len(config.Etcd.Endpoints) != 1 {
		t.Errorf("with etcd alone: got %v, %v", config, err)
	}
	t.Setenv("VROOM_LAB", "gone")
	if (Choice{}).None() {
		t.Error("a lab that has ended counts as no choice")
	}
}
