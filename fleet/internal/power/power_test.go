package power

import (
	"context"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/vroom-net/vroom/internal/yamlfile"
)

const password = "s3cret word"

// bmc serves the systems of a chassis, as the Redfish specification has them.
type bmc struct {
	mu      sync.Mutex
	power   map[string]string
	allowed string
	resets  []string
	// fault, if set, answers in place of a reset.
	fault http.HandlerFunc
}

func (b *bmc) serve(t *testing.T, dir string) (url string) {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /redfish/v1/{$}", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, `{"@odata.id": "/redfish/v1/", "Systems": {"@odata.id": "/redfish/v1/Systems"}}`)
	})
	mux.HandleFunc("GET /redfish/v1/Systems", func(w http.ResponseWriter, _ *http.Request) {
		var members []string
		for id := range b.power {
			members = append(members, `{"@odata.id": "/redfish/v1/Systems/`+id+`"}`)
		}
		fmt.Fprintf(w, `{"Members@odata.count": %d, "Members": [%s]}`, len(members), strings.Join(members, ","))
	})
	mux.HandleFunc("GET /redfish/v1/Systems/{id}", func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintf(w, `{"@odata.id": %q, "Id": %q, "PowerState": %q, "Actions": {"#ComputerSystem.Reset":
			{"target": "%s/Actions/ComputerSystem.Reset", "ResetType@Redfish.AllowableValues": [%s]}}}`,
			r.URL.Path, r.PathValue("id"), b.power[r.PathValue("id")], r.URL.Path, b.allowed)
	})
	mux.HandleFunc("POST /redfish/v1/Systems/{id}/Actions/ComputerSystem.Reset", func(w http.ResponseWriter, r *http.Request) {
		var body struct{ ResetType string }
		if err := json.NewDecoder(r.Body).Decode(&body); err != nil || b.fault != nil {
			b.fault(w, r)
			return
		}
		id := r.PathValue("id")
		b.resets = append(b.resets, id+" "+body.ResetType)
		b.power[id] = map[string]string{"On": "Off", "Off": "On"}[b.power[id]]
		w.WriteHeader(http.StatusNoContent)
	})
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		b.mu.Lock()
		defer b.mu.Unlock()
		if user, given, _ := r.BasicAuth(); r.URL.Path != "/redfish/v1/" && (user != "vroom" || given != password) {
			http.Error(w, "{}", http.StatusUnauthorized)
			return
		}
		mux.ServeHTTP(w, r)
	}))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	t.Cleanup(server.Close)
	write(t, dir, "ca.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})))
	write(t, dir, "password", password+"\r\n")
	return server.URL
}

func write(t *testing.T, dir, name, content string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	if err := os.WriteFile(path, []byte(content), 0o700); err != nil {
		t.Fatal(err)
	}
	return path
}

func load(t *testing.T, dir, content string) (*Config, error) {
	t.Helper()
	root, err := yamlfile.Read(write(t, dir, "power.yaml", content))
	if err != nil {
		t.Fatal(err)
	}
	var c Config
	if err := root.Decode(&c); err != nil {
		return nil, err
	}
	return &c, c.Resolve(root, dir)
}

func switchOf(t *testing.T, dir, content, host string) Switch {
	t.Helper()
	c, err := load(t, dir, content)
	if err != nil {
		t.Fatal(err)
	}
	return c.For(host)
}

// cycle switches off, and then on twice, as after a restart.
func cycle(t *testing.T, s Switch) {
	t.Helper()
	for i, step := range []func(context.Context) error{s.Off, s.On, s.On} {
		if err := step(t.Context()); err != nil {
			t.Fatal(err)
		}
		if got, err := s.Read(t.Context()); err != nil || (got == Off) != (i == 0) || got == Unknown {
			t.Fatalf("after step %d: %s, %v", i, got, err)
		}
	}
}

func TestRedfish(t *testing.T) {
	for allowed, want := range map[string]string{
		`"On", "ForceOff", "GracefulShutdown"`: "[h2 GracefulShutdown h2 On]",
		`"ForceOff", "PushPowerButton"`:        "[h2 PushPowerButton h2 PushPowerButton]",
		``:                                     "[h2 GracefulShutdown h2 On]",
	} {
		b, dir := &bmc{power: map[string]string{"h1": "On", "h2": "On"}, allowed: allowed}, t.TempDir()
		cycle(t, switchOf(t, dir, fmt.Sprintf(`redfish: {url: "%s/redfish/v1/", system: "{host}", username: vroom, password_file: password, ca: ca.pem}`, b.serve(t, dir)), "h2"))
		if got := fmt.Sprint(b.resets); got != want {
			t.Errorf("offered %s: got %s", allowed, got)
		}
	}
}

func TestRedfishFailuresKeepTheSecret(t *testing.T) {
	t.Setenv("WRONG", "s3cret guess")
	elsewhere := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("a redirection was followed") }))
	defer elsewhere.Close()
	echo := func(w http.ResponseWriter, r *http.Request) {
		http.Error(w, password+" "+r.Header.Get("Authorization"), http.StatusInternalServerError)
	}
	for want, c := range map[string]struct {
		own string
		bmc *bmc
	}{
		"refuses the password of vroom": {"password_env: WRONG", &bmc{}},
		"there is no password in":       {"password_env: UNSET", &bmc{}},
		"unknown authority":             {"insecure: false", &bmc{}},
		"it has 2 systems [1 2]":        {"insecure: true", &bmc{power: map[string]string{"1": "On", "2": "On"}}},
		"it has no system 7":            {"system: 7", &bmc{}},
		"is this the right BMC?":        {"", &bmc{power: map[string]string{"1": "Off"}}},
		"only [ForceOff]":               {"", &bmc{allowed: `"ForceOff"`}},
		"*** Basic ***":                 {"", &bmc{fault: echo}},
		"redirects elsewhere":           {"", &bmc{fault: http.RedirectHandler(elsewhere.URL, http.StatusTemporaryRedirect).ServeHTTP}},
	} {
		if c.bmc.power == nil {
			c.bmc.power = map[string]string{"1": "On"}
		}
		dir := t.TempDir()
		content := fmt.Sprintf("redfish: {username: vroom, password_file: password, ca: ca.pem}\nhosts: {h1: {redfish: {url: %q, %s}}}", c.bmc.serve(t, dir), c.own)
		err := switchOf(t, dir, content, "h1").Off(t.Context())
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "s3cret") || c.bmc.resets != nil {
			t.Errorf("got %v after %v, want %s", err, c.bmc.resets, want)
		}
	}
}

func TestCommand(t *testing.T) {
	dir := t.TempDir()
	write(t, dir, "pdu", "#!/bin/sh\necho \"Chassis Power on $1 is $2\" >\"$1\"")
	const content = `command: {on: [./pdu, "{host}", "ON"], off: [./pdu, "{host}", "off"], status: [cat, "{host}"]}
hosts:
  fixed: {}
  broken: {command: {on: [sh, -c, "echo no route >&2; exit 3", s3cret], off: [sh, -c, "sleep 60; true"], status: [echo, maybe]}}
  oneway: {command: {on: [./absent], off: [touch, gone]}}`
	cycle(t, switchOf(t, dir, content, "h1"))
	if s := switchOf(t, dir, content, "fixed"); s != nil {
		t.Errorf("got %v", s)
	}
	broken := switchOf(t, dir, content, "broken")
	short, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	_, unclear := broken.Read(t.Context())
	for want, err := range map[string]error{
		"sh failed (exit status 3): no route":                broken.On(t.Context()),
		"sh did not end in time: context deadline exceeded":  broken.Off(short),
		"echo printed neither on nor off: maybe":             unclear,
		"there is no program ./absent to switch it on again": switchOf(t, dir, content, "oneway").Off(t.Context()),
	} {
		if fmt.Sprint(err) != want {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestMistakes(t *testing.T) {
	const login = "username: u, password_env: P"
	for content, want := range map[string]string{
		`command: {on: [a, "{host}"]}`:                       "needs both on and off",
		"command:\n  on: [a, '{host}']\n  off: [b, h1]":      `:3: off is for every host`,
		`command: {on: "ipmitool power on"}`:                 "on must be a list",
		`{command: {}, redfish: {}}`:                         "either redfish or command",
		`redfish: {url: "https://bmc", ` + login + `}`:       "url is for every host",
		`redfish: {url: "http://{host}", ` + login + `}`:     "with https and no path",
		`redfish: {url: "https://u:s3cret@{host}"}`:          "must not hold a user or a password",
		`redfish: {url: "https://{host}", password: s3cret}`: "password_",
		`redfish: {url: "https://{host}", username: u}`:      "either password_file or password_env",
		`hosts: {h1: {redfish: {` + login + `}}}`:            "needs a url",
		"redfish: {" + login + "}\nhosts:\n  a: {redfish: {url: 'https://x'}}\n  b: {redfish: {url: 'https://x/'}}": ":4: b has the same Redfish url and system as a",
	} {
		if _, err := load(t, t.TempDir(), content); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("%s: got %v, want %s", content, err, want)
		}
	}
}
