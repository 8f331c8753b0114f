// Package browser drives headless Chromium for tests. It needs a few calls of
// the DevTools protocol, and makes them over a pipe, so it opens no port.
package browser

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"
)

// patience bounds each call, and each wait for something that must happen.
const patience = 60 * time.Second

// Page is the one tab of a browser that belongs to a test.
type Page struct {
	t        *testing.T
	in, out  *os.File
	messages *bufio.Reader
	calls    int
	session  string
	// Requests are the URLs that the page has asked for, and Errors what it has
	// thrown or the browser has logged against it.
	Requests, Errors []string
}

// Open starts a browser that ends with the test, and loads a page.
func Open(t *testing.T, url string, width, height int) *Page {
	t.Helper()
	p := &Page{t: t}
	p.start()
	type target struct {
		URL     string `json:"url,omitempty"`
		ID      string `json:"targetId,omitempty"`
		Flatten bool   `json:"flatten,omitempty"`
	}
	created := call[target](p, "Target.createTarget", target{URL: "about:blank"})
	p.session = call[struct{ SessionID string }](p, "Target.attachToTarget", target{ID: created.ID, Flatten: true}).SessionID
	for _, domain := range []string{"Runtime", "Log", "Network"} {
		call[struct{}](p, domain+".enable", struct{}{})
	}
	p.Resize(width, height)
	call[struct{}](p, "Page.navigate", target{URL: url})
	return p
}

func (p *Page) start() {
	p.t.Helper()
	theirIn, out, err := os.Pipe()
	p.must(err)
	in, theirOut, err := os.Pipe()
	p.must(err)
	// Chromium's helpers write on after it has ended, so t.TempDir would fail the test.
	profile, err := os.MkdirTemp("", "vroom-browser-")
	p.must(err)
	cmd := exec.Command("chromium", "--headless", "--remote-debugging-pipe", "--user-data-dir="+profile,
		"--disable-gpu", "--hide-scrollbars", "--no-first-run", "--disable-crash-reporter",
		// It is to reach nothing but the test's own server.
		"--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic",
		"--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
	if os.Geteuid() == 0 {
		cmd.Args = append(cmd.Args, "--no-sandbox") // It has none for root.
	}
	cmd.Env = append(os.Environ(), "HOME="+profile)
	cmd.ExtraFiles = []*os.File{theirIn, theirOut}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	p.must(cmd.Start())
	theirIn.Close()
	theirOut.Close()
	p.in, p.out, p.messages = in, out, bufio.NewReader(in)
	p.t.Cleanup(func() {
		_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
		_ = cmd.Wait()
		in.Close()
		out.Close()
		_ = os.RemoveAll(profile)
	})
}

func (p *Page) must(err error) {
	p.t.Helper()
	if err != nil {
		p.t.Fatal("browser: ", err)
	}
}

type message struct {
	ID     int
	Method string
	Params struct {
		Request          struct{ URL string }
		Entry            struct{ Level, Text string }
		ExceptionDetails exception
	}
	Result json.RawMessage
	Error  *struct{ Message string }
}

type exception struct{ Exception struct{ Description string } }

func call[Result, Params any](p *Page, method string, params Params) (result Result) {
	p.t.Helper()
	p.calls++
	request, err := json.Marshal(struct {
		ID      int    `json:"id"`
		Session string `json:"sessionId,omitempty"`
		Method  string `json:"method"`
		Params  Params `json:"params"`
	}{p.calls, p.session, method, params})
	p.must(err)
	_, err = p.out.Write(append(request, 0))
	p.must(err)
	p.must(p.in.SetReadDeadline(time.Now().Add(patience)))
	for {
		text, err := p.messages.ReadBytes(0)
		p.must(err)
		var m message
		p.must(json.Unmarshal(bytes.TrimSuffix(text, []byte{0}), &m))
		switch {
		case m.ID == p.calls && m.Error != nil:
			p.t.Fatalf("browser: %s: %s", method, m.Error.Message)
		case m.ID == p.calls:
			p.must(json.Unmarshal(m.Result, &result))
			return result
		case m.Method == "Network.requestWillBeSent":
			p.Requests = append(p.Requests, m.Params.Request.URL)
		case m.Method == "Runtime.exceptionThrown":
			p.Errors = append(p.Errors, m.Params.ExceptionDetails.Exception.Description)
		case m.Method == "Log.entryAdded" && m.Params.Entry.Level == "error":
			p.Errors = append(p.Errors, m.Params.Entry.Text)
		}
	}
}

// Eval returns the value of a JavaScript expression, as String makes it.
func (p *Page) Eval(expression string) string {
	p.t.Helper()
	answer := call[struct {
		Result           struct{ Value string }
		ExceptionDetails *exception
	}](p, "Runtime.evaluate", struct {
		Expression string `json:"expression"`
	}{"String(" + expression + ")"})
	if answer.ExceptionDetails != nil {
		p.t.Fatalf("%s: %s", expression, answer.ExceptionDetails.Exception.Description)
	}
	return answer.Result.Value
}

// Await waits until an expression has that value.
func (p *Page) Await(expression, want string) {
	p.t.Helper()
	deadline := time.Now().Add(patience / 2)
	for got := p.Eval(expression); got != want; got = p.Eval(expression) {
		if time.Now().After(deadline) {
			p.t.Fatalf("%s is still %q, not %q; the page's errors: %q", expression, got, want, p.Errors)
		}
		time.Sleep(20 * time.Millisecond)
	}
}

// AwaitText waits until an element that the selector matches holds that text.
func (p *Page) AwaitText(selector, text string) {
	p.t.Helper()
	p.Await(fmt.Sprintf(`((all) => all.some((text) => text.includes(%q)) || all)([...document.querySelectorAll(%q)].map((e) => e.textContent))`, text, selector), "true")
}

// AwaitCount waits until the selector matches so many elements.
func (p *Page) AwaitCount(selector string, count int) {
	p.t.Helper()
	p.Await(fmt.Sprintf(`document.querySelectorAll(%q).length`, selector), fmt.Sprint(count))
}

// Click clicks the first element that the selector matches.
func (p *Page) Click(selector string) {
	p.t.Helper()
	p.Eval(fmt.Sprintf(`document.querySelector(%q).click()`, selector))
}

// Resize sets the size of the window.
func (p *Page) Resize(width, height int) {
	p.t.Helper()
	call[struct{}](p, "Emulation.setDeviceMetricsOverride", json.RawMessage(
		fmt.Sprintf(`{"width": %d, "height": %d, "deviceScaleFactor": 1, "mobile": false}`, width, height)))
}

// Prefer sets the system's colour scheme to light or dark.
func (p *Page) Prefer(scheme string) {
	p.t.Helper()
	call[struct{}](p, "Emulation.setEmulatedMedia", json.RawMessage(
		fmt.Sprintf(`{"features": [{"name": "prefers-color-scheme", "value": %q}]}`, scheme)))
}

// Screenshot writes the window, once it is still, as NAME.png to the folder that
// $VROOM_SCREENSHOTS names, if it names one.
func (p *Page) Screenshot(name string) {
	p.t.Helper()
	dir := os.Getenv("VROOM_SCREENSHOTS")
	if dir == "" {
		return
	}
	p.Await(`document.getAnimations().length`, "0")
	image := call[struct{ Data []byte }](p, "Page.captureScreenshot", struct{}{})
	p.must(os.WriteFile(filepath.Join(dir, name+".png"), image.Data, 0o644))
}
