package ui

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/vroom-net/vroom/internal/browser"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

// open loads the page, which must ask nobody else for anything, and throw nothing.
func open(t *testing.T, url string) *browser.Page {
	t.Helper()
	page := browser.Open(t, url, 1400, 1300)
	t.Cleanup(func() {
		for _, request := range page.Requests {
			if !strings.HasPrefix(request, url) {
				t.Errorf("the page asked for %s", request)
			}
		}
		if len(page.Errors) > 0 || len(page.Requests) == 0 {
			t.Errorf("after %d requests, the page's errors are %q", len(page.Requests), page.Errors)
		}
	})
	return page
}

// fits is true while the page needs no scrolling sideways.
const fits = `document.documentElement.scrollWidth <= innerWidth`

func TestTwoHundredRouters(t *testing.T) {
	agents := ring(20, 200)
	for i := range mostHistory + 50 {
		agents[0].Migrations = append(agents[0].Migrations, pastMigration(fmt.Sprint("r", i%200+1), time.Duration(i)*time.Minute))
	}
	page := open(t, serve(t, agents, Options{}))
	page.AwaitText("#summary", "200 routers on 20 hosts")
	page.AwaitCount(".router", 200)
	page.AwaitCount("#history tbody tr", mostHistory)
	page.AwaitText("#links h2", "the 100 busiest of 200")
	page.AwaitText("#links td", "bit/s")
	page.Await(fits+` && document.querySelector("#map").offsetHeight < 600`, "true")

	t.Log("A router that is picked shows its own links and history.")
	page.AwaitCount(".wire", 0)
	page.Click(`[data-router="r7"]`)
	page.AwaitCount(".wire.selected", 2)
	page.AwaitCount("#links tbody tr", 2)
	page.AwaitText("#links tr", "r7:eth1r6:eth2")
	page.AwaitCount("#history tbody tr", 1)

	t.Log("The theme follows the system, until the user changes it.")
	const background, light, dark = `getComputedStyle(document.body).backgroundColor`, "rgb(243, 244, 242)", "rgb(17, 21, 20)"
	page.Prefer("light")
	page.Await(background, light)
	page.Screenshot("crowd-light")
	page.Prefer("dark")
	page.Await(background, dark)
	page.Screenshot("crowd-dark")
	page.Click("#theme")
	page.Await(background, light)

	t.Log("The routers of a silent host stay in view, and an update leaves the focus where it is.")
	page.Eval(`document.querySelector('[data-router="r7"]').focus()`)
	agents[2].server.Stop()
	page.AwaitText(`[data-host="h3"]`, "no answer")
	page.AwaitCount(`[data-host="h3"] .router.down`, 10)
	page.Await(`document.activeElement.dataset.router`, "r7")

	page.Click(`[data-router="r7"]`)
	page.Eval(`document.querySelector('[data-router="r197"]').focus()`)
	page.Eval(`(filter.value = "R19", filter.dispatchEvent(new Event("input")))`)
	page.AwaitCount(".router", 11)
	page.Await(`document.activeElement.dataset.router`, "r197")
	page.Resize(420, 1600)
	page.Await(fits, "true")
	page.Screenshot("narrow")
}

func TestNamesStayText(t *testing.T) {
	const name = `<img src=x onerror="window.ran=1"></text><b>&amp;`
	agents := ring(2, 2)
	router := agents[0].Routers[0]
	router.Spec.Name, router.Spec.Ports[0].Name, router.Problem = name, name, name+strings.Repeat("x", 500)
	m := pastMigration(name, time.Minute)
	m.Id, m.To, m.Error, m.Notes, m.Phases = name, name, name, []string{name}, []*vroomv1.Phase{{Name: name}}
	m.Verdict = &vroomv1.Verdict{Summary: name, Findings: []string{name}, Routers: []*vroomv1.Observation{{Router: name}}}
	agents[0].Migrations = []*vroomv1.Migration{m}

	page := open(t, serve(t, agents, Options{}))
	page.AwaitCount(".router", 2)
	page.Click(".router.troubled")
	for _, place := range []string{".router", "#links h2", "#links .problem", "#links td", "#history td", "#migration h2", ".phase", ".verdict li"} {
		page.AwaitText(place, name)
	}
	page.AwaitCount("main img, main b", 0)
	page.Await(`window.ran`, "undefined")
	page.Await(fits, "true")
}
