package topology

import (
	"cmp"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/vroom-net/vroom/internal/yamlfile"
)

// Bind shows the file or folder Source at Target. Both are absolute.
type Bind struct {
	Source, Target string
	at             yamlfile.Node
}

// File is a file that a router starts with.
type File struct {
	Path    string
	Content []byte
}

func (l *loader) addBinds(binds []Bind, s settings) ([]Bind, error) {
	for i, text := range s.Binds {
		at := s.at.Key("binds").Index(i)
		parts := strings.Split(text, ":")
		if len(parts) < 2 || len(parts) > 3 || parts[0] == "" || !path.IsAbs(parts[1]) {
			return nil, at.Errorf("a bind is SOURCE:/TARGET, not %q", text)
		}
		b := Bind{Source: parts[0], Target: path.Clean(parts[1]), at: at}
		if !filepath.IsAbs(b.Source) {
			b.Source = filepath.Join(l.dir, b.Source)
		}
		if _, err := os.Stat(b.Source); err != nil {
			return nil, at.Errorf("cannot bind: %w", err)
		}
		binds = append(slices.DeleteFunc(binds, func(old Bind) bool { return old.Target == b.Target }), b)
	}
	return binds, nil
}

// furnish tells from its binds whether a node is a router, and gives it them.
func (l *loader) furnish(n *Node, binds []Bind) error {
	for _, b := range binds {
		for _, daemon := range []string{"frr", "bird"} {
			_, err := os.Stat(filepath.Join(b.Source, daemon+".conf"))
			if err != nil && path.Base(b.Target) != daemon+".conf" {
				continue
			}
			if n.Role == Router && n.Daemon != daemon {
				return b.at.Errorf("%s binds both frr.conf and bird.conf; a router runs one of them", n.Name)
			}
			n.Role, n.Daemon = Router, daemon
		}
	}
	for _, b := range binds {
		if n.Role == Router {
			if err := l.copyIn(n, b); err != nil {
				return b.at.Errorf("cannot bind: %w", err)
			}
		} else if _, err := os.Stat(b.Target); err == nil || strings.HasPrefix(b.Target, "/run/") {
			n.Binds = append(n.Binds, b)
		} else {
			l.note(b.at, "%s is not bound: a plain node has this machine's files, and can gain new ones only under /run", b.Target)
		}
	}
	return nil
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
		if info, err := os.Stat(name); err != nil || !info.Mode().IsRegular() {
			return cmp.Or(err, fmt.Errorf("%s is not a plain file", name))
		}
		f := File{Path: b.Target + strings.TrimPrefix(name, source)}
		// Each image keeps its configuration in a different place.
		if path.Base(f.Path) == n.Daemon+".conf" {
			f.Path = path.Join("/etc", n.Daemon, n.Daemon+".conf")
		}
		f.Content, err = yamlfile.ReadText(name)
		n.Files = append(slices.DeleteFunc(n.Files, func(old File) bool { return old.Path == f.Path }), f)
		if l.fileBytes += len(f.Content); l.fileBytes > maxFileBytes || len(n.Files) > maxItems {
			return fmt.Errorf("more than the limit of %d files a router, or %d MiB in all", maxItems, maxFileBytes>>20)
		}
		return err
	})
}
