// Package ui looks at the page of vroom ui while a real network changes.
package ui

import (
	"bufio"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/vroom-net/vroom/internal/browser"
	"github.com/vroom-net/vroom/internal/lab"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/test/internal/bed"
	"github.com/vroom-net/vroom/test/internal/witness"
)

func TestMain(m *testing.M) { bed.Main(m) }

func TestLivePage(t *testing.T) {
	b := bed.Up(t, "abilene", lab.Options{Hosts: 4})
	pc := func(n string) witness.End { return witness.End{Node: "pc" + n, Addr: "10.0." + n + ".2"} }
	witness.Start(b, witness.Plan{
		Paths:      []witness.Path{{A: pc("1"), B: pc("6"), Rate: 500, Size: 1250}, {A: pc("8"), B: pc("10"), Rate: 100, Size: 1250}},
		Neighbours: map[string]int{"r4": 3, "r6": 5},
	})
	page := browser.Open(t, startUI(b), 1400, 1290)
	page.Prefer("light")
	page.AwaitText("#summary", "11 routers on 4 hosts")
	page.AwaitText(`[data-router="r5"]`, "Mbit/s")

	b.Move("r9", "h4")
	page.AwaitText("#history tr", "r9")
	page.AwaitText(".verdict .badge", "good")

	t.Log("The links move one by one.")
	m := b.Begin(&vroomv1.MigrateRequest{Router: "r4", To: "h4", PauseAt: []string{"cutover", "eth1", "eth2", "eth3"}})
	for moved := range 4 {
		page.AwaitText("#migration h2", "paused at "+m.Pause())
		page.AwaitCount(".port.target", moved)
		page.AwaitCount(".port.source", 3-moved)
		page.AwaitCount(`[data-router="r4"]`, 2)
		page.AwaitCount(".wire.selected", 3)
		if moved == 2 {
			page.Resize(1400, 960)
			page.Screenshot("moving")
			page.Resize(1400, 1600)
		}
		m.Resume()
	}
	m.End(vroomv1.Result_RESULT_DONE)
	page.Await(`[...document.querySelectorAll(".phase text:first-of-type")].map((e) => e.textContent)`, "preflight,tunnel,precopy,freeze,clone,cutover,cleanup")
	page.AwaitText(".bar.frozen", "frozen ")
	page.AwaitCount(`[data-router="r4"]`, 1)
	page.AwaitCount(`[data-host="h4"] .router`, 2)

	t.Log("A plan is shown, and moves nothing.")
	page.Click(`[data-plan="consolidate"]`)
	page.AwaitText("#plan tr", "Hosts on")
	page.AwaitText("#plan td", "→")

	t.Log("A failed link is reported.")
	page.AwaitText("#reports", "Nothing to report")
	b.Sh("r6", "ip link set eth2 down")
	page.AwaitText("#reports td", "r6")
	page.AwaitCount("#history tbody tr", 2)
	page.Screenshot("light")
	page.Prefer("dark")
	page.Click(".verdict summary")
	page.Screenshot("dark")
	if len(page.Errors) > 0 {
		t.Errorf("the page's errors are %q", page.Errors)
	}
}

// startUI returns the page's URL.
func startUI(b *bed.Bed) string {
	cmd := exec.CommandContext(b.T.Context(), bed.Binary(), "ui", "--listen", "127.0.0.1:0", "--quiet-period", "2s")
	cmd.Env, cmd.Stderr = append(os.Environ(), "VROOM_LAB="+b.Lab.Name()), b.T.Output()
	cmd.Cancel = func() error { return cmd.Process.Signal(os.Interrupt) }
	stdout, err := cmd.StdoutPipe()
	b.Must(err)
	b.Must(cmd.Start())
	b.T.Cleanup(func() {
		if _ = cmd.Wait(); !cmd.ProcessState.Success() {
			b.T.Errorf("after Ctrl-C, vroom ui ended with %v", cmd.ProcessState)
		}
	})
	url, err := bufio.NewReader(stdout).ReadString('\n')
	b.Must(err)
	return strings.TrimSpace(url)
}
