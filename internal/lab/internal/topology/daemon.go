package topology

import (
	"cmp"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/vroom-net/vroom/internal/setup"
)

const (
	frrDir  = "/etc/frr"
	frrConf = frrDir + "/frr.conf"
)

// frrDaemons are in the order of a running configuration.
var frrDaemons = []string{
	"mgmtd", "zebra", "staticd", "bfdd", "ripd", "ripngd", "ospfd", "ospf6d", "isisd", "fabricd", "ldpd", "bgpd",
	"pimd", "pim6d", "nhrpd", "eigrpd", "babeld", "pbrd", "vrrpd", "pathd", "sharpd",
}

var (
	frrImage    = regexp.MustCompile(`^frr(-debian)?([:@]|$)`)
	wantsSharpd = regexp.MustCompile(`(?m)^sharpd="?yes`)
	birdImage   = regexp.MustCompile(`^bird`)
	bird3Image  = regexp.MustCompile(`bird-?3|:v?3(\.|-|$)`)
)

// daemonOf tells which routing suite a node runs, if any. A configuration says
// so; without one, anything else of FRR's does. The image settles a tie.
func daemonOf(n *Node, binds []Bind, image string) (string, error) {
	binding := func(file string) bool {
		return slices.ContainsFunc(binds, func(b Bind) bool {
			_, err := os.Stat(filepath.Join(b.Source, file))
			return err == nil || path.Base(b.Target) == file
		})
	}
	inFRRDir := slices.ContainsFunc(binds, func(b Bind) bool { return b.Target == frrDir || path.Dir(b.Target) == frrDir })
	frr, bird := binding("frr.conf"), binding("bird.conf")
	switch image = path.Base(image); {
	case frrImage.MatchString(image) && (!bird || frr || inFRRDir):
		return "frr", nil
	case bird && (!frr || birdImage.MatchString(image)):
		return "bird", nil
	case bird:
		return "", n.At.Errorf("%s binds both frr.conf and bird.conf; choose one with the label %s", n.Name, labelImage)
	case frr || inFRRDir:
		return "frr", nil
	}
	return "", nil
}

func imageFor(daemon, asked string) string {
	switch {
	case daemon != "bird":
		return daemon
	case bird3Image.MatchString(path.Base(asked)):
		return "bird3"
	}
	return "bird2"
}

// integrate makes an frr.conf of one file for each daemon. The image has an
// frr.conf of its own, and with that FRR would read none of them.
func (l *loader) integrate(n *Node) {
	find := func(path string) int { return slices.IndexFunc(n.Files, func(f File) bool { return f.Path == path }) }
	var joined []byte
	var names []string
	for _, daemon := range frrDaemons {
		if i := find(frrDir + "/" + daemon + ".conf"); i >= 0 {
			joined = fmt.Appendf(joined, "! %s.conf\n%s\n", daemon, n.Files[i].Content)
			names = append(names, daemon+".conf")
		}
	}
	switch has := find(frrConf) >= 0; {
	case len(names) > 0 && has:
		l.note(n.At, "FRR reads frr.conf, and so not %s", strings.Join(names, ", "))
	case len(names) > 0:
		n.Files = append(n.Files, File{Path: frrConf, Content: joined})
		l.note(n.At, "frr.conf is made of %s", strings.Join(names, ", "))
	case !has:
		l.note(n.At, "no frr.conf is bound, so FRR starts unconfigured")
	}
	if i := find(frrDir + "/daemons"); i < 0 {
		l.note(n.At, "no %s/daemons is bound, so no routing protocol runs", frrDir)
	} else if wantsSharpd.Match(n.Files[i].Content) {
		l.note(n.At, "sharpd is not in vroom's frr image, and does not run")
	}
}

// becomeRouter gives a node its image and files.
func (l *loader) becomeRouter(n *Node, binds []Bind, labels map[string]string, image string) (err error) {
	n.Role, n.Host = Router, labels[labelHost]
	if setup.IsImported(labels[labelImage]) {
		n.Image = labels[labelImage]
	} else if n.Image, err = setup.ImageName(cmp.Or(labels[labelImage], imageFor(n.Daemon, image))); err != nil {
		return n.At.Errorf("%s of %s: %w", labelImage, n.Name, err)
	} else if !strings.HasPrefix(n.Image, n.Daemon) {
		return n.At.Errorf("%s binds %s.conf, so its %s cannot be %s", n.Name, n.Daemon, labelImage, n.Image)
	}
	for _, b := range binds {
		if err := l.copyIn(n, b); err != nil {
			return b.at.Errorf("cannot bind: %w", err)
		}
	}
	if i := slices.IndexFunc(binds, func(b Bind) bool { return b.Target == "/etc/network/interfaces" }); i >= 0 {
		l.note(binds[i].at, "a router has no ifup to read %s; give its addresses in exec lines, or in its links", binds[i].Target)
	}
	if n.Daemon == "frr" {
		l.integrate(n)
	}
	return nil
}
