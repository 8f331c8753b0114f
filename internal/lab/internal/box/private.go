package box

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// privacy keeps from the machine what a box writes to some folders.
type privacy struct {
	// folders are the box's own, with all below them.
	folders []string
	// root says that new names in / are the box's own too.
	root bool
}

// makeRoom sees to it that making path would not change the machine's files.
func (p *privacy) makeRoom(path string) error {
	dir, err := filepath.EvalSymlinks(path)
	if err == nil {
		return nil
	}
	for errors.Is(err, fs.ErrNotExist) {
		path = filepath.Dir(path)
		dir, err = filepath.EvalSymlinks(path)
	}
	if err != nil {
		return err
	}
	if dir != "/" {
		return p.cover(dir)
	}
	if p.root {
		return nil
	}
	p.root = true
	return replaceRoot()
}

// cover lays memory over a folder, to take the changes.
func (p *privacy) cover(dir string) error {
	if slices.ContainsFunc(p.folders, func(own string) bool { return strings.HasPrefix(dir+"/", own+"/") }) {
		return nil
	}
	info, err := os.Stat(dir)
	if err != nil {
		return err
	}
	layers := fmt.Sprint("/run/.layers/", len(p.folders))
	upper, work := layers+"/upper", layers+"/work"
	if err := errors.Join(os.MkdirAll(upper, 0o700), os.Mkdir(work, 0o700), os.Chmod(upper, info.Mode())); err != nil {
		return err
	}
	if err := unix.Mount("overlay", dir, "overlay", 0, "lowerdir="+dir+",upperdir="+upper+",workdir="+work); err != nil {
		return fmt.Errorf("mount an overlay on %s: %w", dir, err)
	}
	p.folders = append(p.folders, dir)
	return nil
}

// replaceRoot makes / a folder in memory, with the same things in it.
func replaceRoot() error {
	const fresh = "/run/.root"
	entries, err := os.ReadDir("/")
	if err != nil {
		return err
	}
	// Unbindable, or the copy of /run would hold the new root again.
	if err := errors.Join(os.Mkdir(fresh, 0o700), mount("tmpfs", fresh), unix.Mount("", fresh, "", unix.MS_UNBINDABLE, "")); err != nil {
		return err
	}
	for _, entry := range entries {
		if err := showAt("/"+entry.Name(), filepath.Join(fresh, entry.Name())); err != nil {
			return err
		}
	}
	if err := errors.Join(unix.Mount("", fresh, "", unix.MS_PRIVATE, ""), os.Chdir(fresh)); err != nil {
		return err
	}
	if err := unix.Mount(".", "/", "", unix.MS_MOVE, ""); err != nil {
		return fmt.Errorf("replace the root: %w", err)
	}
	return unix.Chroot(".")
}

func showAt(source, target string) error {
	if link, err := os.Readlink(source); err == nil {
		return os.Symlink(link, target)
	}
	tree, err := openTree(Bind{Source: source})
	if err != nil {
		return err
	}
	defer unix.Close(tree)
	return attach(tree, target)
}
