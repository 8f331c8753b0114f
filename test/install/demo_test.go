//go:build soak

package install

import (
	"cmp"
	"flag"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

var keep = flag.String("roots", "", "keep the roots in this `folder`, so that the subtests can be run one by one")

// The README's commands, but for the clone itself.
var (
	tools       = []string{"apt-get update", "apt-get install -y git make"}
	fromClone   = "make install"
	makePackage = "make deb"
	fromPackage = "apt-get install -y ./dist/vroom_*.deb"
	demo        = "vroom demo"
)

// TestDemoInCleanRoots does what a newcomer would, with nothing built or
// downloaded beforehand. It clones the last commit.
func TestDemoInCleanRoots(t *testing.T) {
	dir := cmp.Or(*keep, t.TempDir())
	in := func(name string) root { return root(filepath.Join(dir, name)) }
	clone := in("clone")

	t.Run("README", func(t *testing.T) {
		readme, err := os.ReadFile(filepath.Join(repository, "README.md"))
		must(t, err)
		for _, command := range append(tools, fromClone, makePackage, fromPackage, demo) {
			if !strings.Contains(string(readme), command) {
				t.Errorf("it leaves out %q", command)
			}
		}
	})
	t.Run("install/clone", func(t *testing.T) {
		clone.fill(t, "bookworm")
		shell(t, `git clone --quiet --no-local --bare . "$1"`, clone.path("srv/vroom.git"))
		clone.run(t, tools...)
		clone.run(t, "git clone /srv/vroom.git", "cd vroom", fromClone, makePackage)
		clone.run(t, "mv vroom/dist /srv", "rm -r vroom /srv/vroom.git")
	})
	for _, suite := range []string{"bookworm", "trixie"} {
		t.Run("install/package-"+suite, func(t *testing.T) {
			r := in("package-" + suite)
			r.fill(t, suite)
			shell(t, `cp -R "$1" "$2"`, clone.path("srv/dist"), r.path("root"))
			r.run(t, tools[0], fromPackage, "dpkg --verify vroom")
			if suite == "trixie" {
				r.run(t, "apt-get install -y --no-install-recommends criu")
			}
		})
	}
	for _, name := range []string{"clone", "package-bookworm", "package-trixie"} {
		t.Run("demo/"+name, func(t *testing.T) {
			// Its status says whether a probe was lost or a neighbour noticed.
			output := in(name).run(t, demo)
			t.Log(output)
			criu := "(?s)using the CRIU in /var/cache/vroom.*built criu"
			if name == "package-trixie" {
				criu = `using CRIU \S+ at /usr/sbin/criu`
			}
			for _, want := range []string{criu, "built frr", `r2 moved from h2 to h4`, `pc1 to pc2 +[1-9]\d* +0 `} {
				if !regexp.MustCompile(want).MatchString(output) {
					t.Errorf("the output does not match %q", want)
				}
			}
		})
	}
}
