package imageimport

import (
	"archive/tar"
	"bytes"
	"debug/elf"
	"errors"
	"fmt"
	"io"
	"path"
	"regexp"
	"slices"
	"strings"
	"time"
)

// A fitter checks that a tree has what package controlplane starts a router
// with. That is Debian's layout, so it adds links where another one differs.
type fitter struct {
	*tree
	notes []string
	// missing is what cannot be made up for.
	missing []string
}

var programFolders = []string{"/usr/bin", "/bin", "/usr/sbin", "/sbin", "/usr/local/bin", "/usr/local/sbin", "/"}

func (t *tree) fit() (daemons, notes []string, err error) {
	f := &fitter{tree: t}
	if f.findProgram("watchfrr", "/usr/lib/frr", "/usr/libexec/frr", "/usr/lib64/frr", "/usr/local/sbin") != "" {
		daemons = append(daemons, "frr")
		f.fitFRR()
	}
	if f.findProgram("bird", programFolders...) != "" {
		lacks := len(f.missing)
		if f.fitBIRD(); len(daemons) > 0 && len(f.missing) > lacks {
			f.notes = append(f.notes, "its BIRD cannot be started, for lack of "+strings.Join(f.missing[lacks:], " and "))
			f.missing = f.missing[:lacks]
		} else {
			daemons = append(daemons, "bird")
		}
	}
	if len(daemons) == 0 {
		return nil, nil, errors.New("it has no routing daemon: neither FRR's /usr/lib/frr/watchfrr nor BIRD's /usr/sbin/bird is in it")
	}
	f.fitCommon()
	if len(f.missing) > 0 {
		return nil, nil, fmt.Errorf("it has %s, but lacks %s", strings.Join(daemons, " and "), strings.Join(f.missing, "; "))
	}
	return daemons, f.notes, nil
}

func (f *fitter) fitCommon() {
	f.needProgram("/usr/bin/tini", "tini, to reap the daemons")
	f.needProgram("/bin/sh", "sh")
	if f.findProgram("install", programFolders...) == "" {
		f.missing = append(f.missing, "install, from coreutils or BusyBox")
	}
	for _, folder := range []string{"/run", "/var/log"} {
		if n, err := f.walk(folder, true); err != nil || !n.isFolder() {
			f.missing = append(f.missing, "the folder "+folder)
		}
	}
	// The daemons' sockets are in /var/run, and vroom looks for them in /run.
	if f.find("/var/run") != f.find("/run") {
		f.link("/var/run", "../run")
	}
}

func (f *fitter) fitFRR() {
	if f.find("/usr/lib/frr/watchfrr") == nil {
		f.link("/usr/lib/frr", path.Dir(f.findProgram("watchfrr", "/usr/libexec/frr", "/usr/lib64/frr", "/usr/local/sbin")))
	}
	for _, name := range []string{"zebra", "frrcommon.sh", "watchfrr.sh"} {
		if f.find("/usr/lib/frr/"+name) == nil {
			f.missing = append(f.missing, "/usr/lib/frr/"+name)
		}
	}
	f.needToRun("/usr/lib/frr/watchfrr")
	f.needProgram("/bin/bash", "bash, for FRR's scripts")
	f.needProgram("/usr/bin/vtysh", "vtysh")
	f.needAccount("frr")
	if !bytes.Contains(f.text("/usr/lib/frr/frrcommon.sh"), []byte("/etc/frr")) {
		f.missing = append(f.missing, "an FRR that reads its configuration from /etc/frr")
	}
	// Without it, vtysh complains at each call.
	if folder := f.find("/etc/frr"); folder.isFolder() && folder.children["vtysh.conf"] == nil {
		f.put(folder, "vtysh.conf", &node{kind: tar.TypeReg, mode: 0o644, uid: folder.uid, gid: folder.gid, modified: time.Unix(0, 0)})
		f.notes = append(f.notes, "added an empty /etc/frr/vtysh.conf")
	}
}

func (f *fitter) fitBIRD() {
	f.needProgram("/usr/sbin/bird", "bird")
	f.needToRun("/usr/sbin/bird")
	f.needAccount("bird")
	if program := f.text("/usr/sbin/bird"); !bytes.Contains(program, []byte("/run/bird/bird.ctl")) {
		f.missing = append(f.missing, "a BIRD whose socket is /run/bird/bird.ctl, as in Debian's package")
	}
}

func (f *fitter) findProgram(name string, folders ...string) string {
	for _, folder := range folders {
		if n := f.find(path.Join(folder, name)); n != nil && n.kind == tar.TypeReg && n.mode&0o111 != 0 {
			return path.Join(folder, name)
		}
	}
	return ""
}

func (f *fitter) needProgram(at, what string) {
	switch found := f.findProgram(path.Base(at), slices.Insert(slices.Clone(programFolders), 0, path.Dir(at))...); found {
	case at:
	case "":
		f.missing = append(f.missing, what)
	default:
		f.link(at, found)
	}
}

func (f *fitter) link(at, target string) {
	folder, err := f.walk(path.Dir(at), true)
	if err != nil || !folder.isFolder() {
		f.missing = append(f.missing, "the folder "+path.Dir(at))
		return
	}
	f.put(folder, path.Base(at), &node{kind: tar.TypeSymlink, mode: 0o777, target: target, modified: time.Unix(0, 0)})
	f.notes = append(f.notes, fmt.Sprintf("made %s a link to %s", at, target))
}

func (f *fitter) needAccount(name string) {
	entry := regexp.MustCompile(`(?m)^` + name + `:`)
	if !entry.Match(f.text("/etc/passwd")) || !entry.Match(f.text("/etc/group")) {
		f.missing = append(f.missing, "a user and a group named "+name)
	}
}

// needToRun checks a program's machine and loader, of which a folder says nothing else.
func (f *fitter) needToRun(name string) {
	program, err := elf.NewFile(bytes.NewReader(f.text(name)))
	if err != nil {
		return // a script, perhaps
	}
	if program.Machine != elf.EM_X86_64 {
		f.missing = append(f.missing, fmt.Sprintf("programs for %s: %s is for %s", platform, name, strings.TrimPrefix(program.Machine.String(), "EM_")))
		return
	}
	for _, segment := range program.Progs {
		if segment.Type == elf.PT_INTERP {
			loader, _ := io.ReadAll(io.LimitReader(segment.Open(), 256))
			if name := string(bytes.TrimRight(loader, "\x00")); f.find(name) == nil {
				f.missing = append(f.missing, fmt.Sprintf("the loader %q", name))
			}
		}
	}
}

// text returns nothing for what is no file.
func (f *fitter) text(name string) []byte {
	n := f.find(name)
	if n == nil || n.content == nil {
		return nil
	}
	text, _ := io.ReadAll(io.NewSectionReader(n.content, 0, min(n.content.Size(), 64<<20)))
	return text
}
