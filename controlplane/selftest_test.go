package controlplane

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"testing"
)

func TestSelfTestPassesWithEveryTracker(t *testing.T) {
	for _, tracking := range []string{"write-protect", "soft-dirty", "none"} {
		t.Run(tracking, func(t *testing.T) {
			pace, err := testEngine(t, tracking).SelfTest(t.Context())
			must(t, err)
			if pace.Dump <= 0 || pace.Restore <= 0 {
				t.Errorf("the pace is %+v", pace)
			}
		})
	}
}

func TestSelfTestFailsWithoutCRIU(t *testing.T) {
	engine, err := NewEngine(t.TempDir(), "")
	must(t, err)
	if _, err := engine.SelfTest(t.Context()); err == nil {
		t.Fatal("it passed")
	}
}

func TestTheFirstCRIUThatWorksIsChosen(t *testing.T) {
	good, err := cache.CRIU(t.Context())
	must(t, err)
	bin, spare := t.TempDir(), filepath.Join(t.TempDir(), "criu")
	t.Setenv("PATH", bin)
	install := func(script string) {
		must(t, os.WriteFile(filepath.Join(bin, "criu"), []byte("#!/bin/sh\n"+script), 0o700))
	}
	start := func() *Engine {
		engine, err := NewEngine("", "")
		must(t, err)
		engine.FallBackOn(spare)
		return engine
	}
	expect := func(engine *Engine, want string) {
		t.Helper()
		_, err := engine.SelfTest(t.Context())
		got := engine.CRIU()
		if err != nil {
			got = err.Error()
		}
		if !regexp.MustCompile(want).MatchString(got) {
			t.Fatalf("got %q, want %q", got, want)
		}
	}

	engine := start()
	expect(engine, "^this host has no CRIU of its own; there is no CRIU in "+spare+"$")

	install("echo Version: 3.17")
	must(t, os.Symlink(good, spare))
	expect(engine, `^CRIU 4\S+ in `+spare+", since a trial checkpoint with CRIU 3.17 at "+bin+"/criu failed: ")

	install(fmt.Sprintf(`exec %[1]s/lib64/ld-linux-x86-64.so.2 --library-path %[1]s/usr/lib/x86_64-linux-gnu %[1]s/usr/sbin/criu "$@"`, good))
	expect(start(), `^CRIU 4\S+ at `+bin+"/criu$")
}
