package hypervisor

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/rtnl"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

const sysctlRoot = "/proc/sys/net"

var sysctlTrees = []string{"core", "ipv4", "ipv6", "mpls", "vrf", "netfilter"}

// sysctlAliases are other settings in coarser units.
var sysctlAliases = []string{"base_reachable_time", "retrans_time", "unres_qlen"}

// isHostWide matches the settings that a namespace can write for the whole host.
func isHostWide(name string) bool {
	return strings.HasPrefix(name, "netfilter/") && !strings.HasPrefix(name, "netfilter/nf_conntrack_")
}

// ReadSysctls returns the network settings of ns that can be written. The same
// settings give an equal message.
func ReadSysctls(ns netns.NsHandle) (*vroomv1.Sysctls, error) {
	all := new(vroomv1.Sysctls)
	err := rtnl.In(ns, func() error {
		for _, tree := range sysctlTrees {
			if err := readSysctls(tree, all); err != nil && !errors.Is(err, fs.ErrNotExist) {
				return fmt.Errorf("read the router's sysctls: %w", err)
			}
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	kernel, err := openNamespace(ns)
	if err != nil {
		return nil, err
	}
	defer kernel.close()
	links, err := kernel.links()
	// IPv6 takes its MTU from the link, which a replica may not have set yet.
	for _, l := range links {
		name, value := "ipv6/conf/"+l.Name+"/mtu", strconv.Itoa(int(l.MTU))
		all.Settings = slices.DeleteFunc(all.Settings, func(s *vroomv1.Sysctl) bool { return s.Path == name && s.Value == value })
	}
	return all, err
}

func readSysctls(dir string, into *vroomv1.Sysctls) error {
	f, err := os.Open(path.Join(sysctlRoot, dir))
	if err != nil {
		return err
	}
	defer f.Close()
	entries, err := f.ReadDir(-1)
	if err != nil {
		return err
	}
	slices.SortFunc(entries, func(a, b fs.DirEntry) int { return cmp.Compare(a.Name(), b.Name()) })
	for _, e := range entries {
		name := dir + "/" + e.Name()
		if e.IsDir() {
			// An interface may go while it is read.
			if err := readSysctls(name, into); err != nil && !errors.Is(err, fs.ErrNotExist) {
				return err
			}
			continue
		}
		if slices.Contains(sysctlAliases, e.Name()) || isHostWide(name) {
			continue
		}
		// Opening for both weeds out gauges and triggers. A secret that was
		// never set fails to read.
		switch value, err := readSysctl(int(f.Fd()), e.Name()); {
		case err == nil:
			into.Settings = append(into.Settings, &vroomv1.Sysctl{Path: name, Value: value})
		case !errors.Is(err, unix.EACCES) && !errors.Is(err, unix.EIO) && !errors.Is(err, unix.ENOENT):
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
}

func readSysctl(dir int, name string) (string, error) {
	fd, err := unix.Openat(dir, name, unix.O_RDWR|unix.O_CLOEXEC, 0)
	if err != nil {
		return "", err
	}
	defer unix.Close(fd)
	// The kernel allocates and clears as much as is asked for.
	for size := 128; ; size *= 16 {
		b := make([]byte, size)
		n, err := unix.Pread(fd, b, 0)
		if err != nil {
			return "", err
		}
		if n < size-1 {
			return strings.TrimSuffix(string(b[:n]), "\n"), nil
		}
	}
}

// WriteSysctls gives ns the settings, writing only those that differ. Its
// interfaces must exist. It returns the paths of the settings that this kernel
// lacks or does not let a namespace change, for the operator to be told.
func WriteSysctls(ns netns.NsHandle, sysctls *vroomv1.Sysctls) (missing []string, err error) {
	settings := slices.Clone(sysctls.GetSettings())
	for _, s := range settings {
		tree, _, _ := strings.Cut(s.GetPath(), "/")
		if !fs.ValidPath(s.GetPath()) || !slices.Contains(sysctlTrees, tree) || isHostWide(s.GetPath()) {
			return nil, fmt.Errorf("%q is not a network sysctl", s.GetPath())
		}
	}
	slices.SortStableFunc(settings, func(a, b *vroomv1.Sysctl) int { return sysctlRank(a.GetPath()) - sysctlRank(b.GetPath()) })

	err = rtnl.In(ns, func() error {
		root, err := unix.Open(sysctlRoot, unix.O_PATH|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
		if err != nil {
			return fmt.Errorf("open %s: %w", sysctlRoot, err)
		}
		defer unix.Close(root)
		// Some settings bound others, so one that is refused may be taken later.
		var refused []*vroomv1.Sysctl
		for _, s := range settings {
			switch err := writeSysctl(root, s); {
			case errors.Is(err, unix.ENOENT) || errors.Is(err, unix.EACCES):
				missing = append(missing, s.GetPath())
			case err != nil:
				refused = append(refused, s)
			}
		}
		for _, s := range refused {
			if err := writeSysctl(root, s); err != nil {
				return fmt.Errorf("set the router's sysctl net/%s: %w", s.GetPath(), err)
			}
		}
		return nil
	})
	return missing, err
}

// sysctlRank puts each setting after those that overwrite it.
func sysctlRank(name string) int {
	switch {
	case strings.Contains(name, "/conf/all/"):
		return 1
	case strings.Contains(name, "/conf/default/"):
		return 2
	case strings.Contains(name, "/conf/"):
		return 3
	}
	return 0
}

func writeSysctl(root int, s *vroomv1.Sysctl) error {
	value, err := readSysctl(root, s.GetPath())
	if err == nil && value == s.GetValue() || err != nil && !errors.Is(err, unix.EIO) {
		return err
	}
	fd, err := unix.Openat(root, s.GetPath(), unix.O_WRONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	if _, err = unix.Write(fd, []byte(s.GetValue()+"\n")); errors.Is(err, unix.ENOENT) {
		// It is the value that is unknown, such as a congestion control.
		return fmt.Errorf("this kernel has no %q", s.GetValue())
	}
	return err
}
