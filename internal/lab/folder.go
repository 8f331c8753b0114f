package lab

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/internal/lab/internal/box"
)

const (
	recordVersion = 1
	recordFile    = "lab.json"
)

// record is what other processes need to know of a lab. Whether it is up is
// not recorded: it is up while its keeper listens.
type record struct {
	Version int      `json:"version"`
	Binary  string   `json:"binary"`
	Hosts   []string `json:"hosts"`
	Plain   []string `json:"plain"`
	Routers []string `json:"routers"`
	// The rest is what a host needs to be powered on again. Cables are by host.
	UnderlayRate uint64              `json:"underlay_rate"`
	Segments     []string            `json:"segments"`
	Cables       map[string][]string `json:"cables"`
}

// folder is the absolute path of a lab's files.
type folder string

func labsDir() (string, error) {
	return filepath.Abs(cmp.Or(os.Getenv("VROOM_LAB_DIR"), "/var/lib/vroom/labs"))
}

func (f folder) name() string { return filepath.Base(string(f)) }
func (f folder) path(parts ...string) string {
	return filepath.Join(string(f), filepath.Join(parts...))
}
func (f folder) keeperSocket() string           { return f.path("keeper.sock") }
func (f folder) boxSocket(name string) string   { return f.path("boxes", name+".sock") }
func (f folder) boxLog(name string) string      { return f.path("boxes", name+".log") }
func (f folder) host(name string) string        { return f.path("hosts", name) }
func (f folder) agentSocket(host string) string { return f.path("hosts", host, "api") }

func (f folder) clientConfig(hosts []string) client.Config {
	var config client.Config
	for _, name := range hosts {
		config.Hosts = append(config.Hosts, client.Host{Name: name, Socket: f.agentSocket(name)})
	}
	return config
}

func (f folder) readRecord() (record, error) {
	var r record
	content, err := os.ReadFile(f.path(recordFile))
	if err != nil {
		return r, err
	}
	if err := json.Unmarshal(content, &r); err != nil {
		return r, fmt.Errorf("read %s: %w", f.path(recordFile), err)
	}
	if r.Version != recordVersion {
		return r, fmt.Errorf("another version of vroom made lab %s; take it down and up again", f.name())
	}
	return r, nil
}

// isUp errs towards yes, since a folder whose lab has ended gets removed.
func (f folder) isUp() bool {
	keeper, err := box.Open(f.keeperSocket())
	if err == nil {
		keeper.Close()
	}
	return !errors.Is(err, box.ErrGone)
}

// folders lists the labs, up or not. A folder without a record is not ours.
func folders() ([]folder, error) {
	root, err := labsDir()
	if err != nil {
		return nil, err
	}
	// For a user other than root, no lab is up.
	entries, err := os.ReadDir(root)
	if err != nil && !errors.Is(err, os.ErrNotExist) && !errors.Is(err, os.ErrPermission) {
		return nil, err
	}
	var found []folder
	for _, entry := range entries {
		f := folder(filepath.Join(root, entry.Name()))
		if _, err := os.Stat(f.path(recordFile)); err == nil {
			found = append(found, f)
		}
	}
	return found, nil
}

// notUpError is ErrNoLab for a caller that has named a lab.
type notUpError string

func (name notUpError) Error() string { return "lab " + string(name) + " is not up" }
func (notUpError) Unwrap() error      { return ErrNoLab }

func find(name string) (folder, error) {
	name = cmp.Or(name, os.Getenv("VROOM_LAB"))
	all, err := folders()
	if err != nil {
		return "", err
	}
	up := slices.DeleteFunc(all, func(f folder) bool { return !f.isUp() })
	i := slices.IndexFunc(up, func(f folder) bool { return name == "" || f.name() == name })
	switch {
	case len(up) == 0 && name != "":
		return "", notUpError(name)
	case len(up) == 0:
		return "", ErrNoLab
	case i < 0:
		return "", fmt.Errorf("lab %s is not up, only %s", name, names(up))
	case name == "" && len(up) > 1:
		return "", fmt.Errorf("several labs are up (%s); name one in $VROOM_LAB", names(up))
	}
	return up[i], nil
}

// lock keeps others from taking for crashed a lab whose keeper is yet to start.
func (f folder) lock() (io.Closer, error) {
	root := filepath.Dir(string(f))
	if err := os.MkdirAll(root, 0o755); err != nil {
		return nil, err
	}
	dir, err := os.Open(root)
	if err != nil {
		return nil, err
	}
	if err := unix.Flock(int(dir.Fd()), unix.LOCK_EX); err != nil {
		dir.Close()
		return nil, fmt.Errorf("lock %s: %w", root, err)
	}
	return dir, nil
}

// create needs the lock.
func (f folder) create(r record) error {
	if f.isUp() {
		return fmt.Errorf("it is up already; run \"vroom lab down %s\" first, or give this one another --name", f.name())
	}
	content, err := json.Marshal(r)
	if err != nil {
		return err
	}
	if err := f.remove(); err != nil {
		return err
	}
	if err := os.Mkdir(string(f), 0o700); err != nil {
		return err
	}
	return errors.Join(os.WriteFile(f.path(recordFile), content, 0o600), os.Mkdir(f.path("boxes"), 0o700))
}

func (f folder) removeIfEnded() error {
	lock, err := f.lock()
	if err != nil {
		return err
	}
	defer lock.Close()
	if f.isUp() {
		return nil
	}
	return f.remove()
}

// remove takes the record last, so that it can be interrupted and run again.
func (f folder) remove() error {
	entries, err := os.ReadDir(string(f))
	if errors.Is(err, os.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	if _, err := os.Stat(f.path(recordFile)); err != nil && len(entries) > 0 {
		return fmt.Errorf("%s is in the way, and is not a lab's folder", f)
	}
	for _, entry := range entries {
		if entry.Name() != recordFile {
			if err := os.RemoveAll(f.path(entry.Name())); err != nil {
				return err
			}
		}
	}
	return os.RemoveAll(string(f))
}
