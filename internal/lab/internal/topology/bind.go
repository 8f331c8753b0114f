package topology

import (
	"cmp"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/vroom-net/vroom/internal/yamlfile"
)

// Bind shows the file or folder Source at Target. Both are absolute.
type Bind struct {
	Source, Target string
	ReadOnly       bool
	at             yamlfile.Node
}

// File is a file that a router starts with.
type File struct {
	Path       string
	Content    []byte
	Executable bool
}

func (l *loader) addBinds(binds []Bind, s settings) ([]Bind, error) {
	for i, text := range s.Binds {
		at := s.at.Key("binds").Index(i)
		parts := strings.Split(text, ":")
		if len(parts) < 2 || len(parts) > 3 || parts[0] == "" || !path.IsAbs(parts[1]) {
			return nil, at.Errorf("a bind is SOURCE:/TARGET, not %q", text)
		}
		b := Bind{Source: parts[0], Target: path.Clean(parts[1]), at: at}
		b.ReadOnly = len(parts) == 3 && slices.Contains(strings.Split(parts[2], ","), "ro")
		if home, err := os.UserHomeDir(); err == nil && strings.HasPrefix(b.Source, "~/") {
			b.Source = home + b.Source[1:]
		} else if !filepath.IsAbs(b.Source) {
			b.Source = filepath.Join(l.dir, b.Source)
		}
		if _, err := os.Stat(b.Source); err != nil {
			return nil, at.Errorf("cannot bind: %w", err)
		}
		binds = append(slices.DeleteFunc(binds, func(old Bind) bool { return old.Target == b.Target }), b)
	}
	return binds, nil
}

// The kernel's own folders cannot gain a file.
var kernelPath = regexp.MustCompile(`^/(dev|proc|sys)/`)

// mountIn gives a plain node its binds.
func (l *loader) mountIn(n *Node, binds []Bind) {
	for _, b := range binds {
		source, _ := os.Stat(b.Source) // addBinds has looked
		switch target, err := os.Stat(b.Target); {
		case b.Target == "/", err != nil && kernelPath.MatchString(b.Target):
			l.note(b.at, "nothing can be bound at %s", b.Target)
		case err == nil && source != nil && source.IsDir() != target.IsDir():
			l.note(b.at, "%s is not bound: of it and this machine's, one is a file and the other a folder", b.Target)
		default:
			n.Binds = append(n.Binds, b)
		}
	}
}

// copyIn reads a bind's files, since a router takes its own along when it moves.
func (l *loader) copyIn(n *Node, b Bind) error {
	source, err := filepath.EvalSymlinks(b.Source)
	if err != nil {
		return err
	}
	return filepath.WalkDir(source, func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		// Reading a pipe or a device might never end.
		info, err := os.Stat(name)
		if err != nil || !info.Mode().IsRegular() {
			return cmp.Or(err, fmt.Errorf("%s is not a plain file", name))
		}
		f := File{Path: b.Target + strings.TrimPrefix(name, source)}
		// Each image keeps its configuration in a different place.
		if path.Base(f.Path) == n.Daemon+".conf" {
			f.Path = path.Join("/etc", n.Daemon, n.Daemon+".conf")
		}
		// A folder may hold an editor's swap file, or a packet capture.
		if f.Content, err = yamlfile.ReadText(name); err != nil && name != source && path.Ext(name) != ".conf" {
			l.note(b.at, "%v, so it is left out", err)
			return nil
		}
		f.Executable = info.Mode()&0o100 != 0
		n.Files = append(slices.DeleteFunc(n.Files, func(old File) bool { return old.Path == f.Path }), f)
		if l.fileBytes += len(f.Content); l.fileBytes > maxFileBytes || len(n.Files) > maxItems {
			return fmt.Errorf("more than the limit of %d files a router, or %d MiB in all", maxItems, maxFileBytes>>20)
		}
		return err
	})
}
