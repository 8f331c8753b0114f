package agent

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/internal/etcd"
	"github.com/vroom-net/vroom/internal/pki"
	"github.com/vroom-net/vroom/internal/suggest"
	"github.com/vroom-net/vroom/internal/yamlfile"
)

const configVersion = 1

// A configuration is what an agent's YAML file holds.
type configuration struct {
	// Name is the host's, and that in its certificate.
	Name     string `yaml:"name"`
	StateDir string `yaml:"state_dir"`
	// Socket is for root on this host.
	Socket string `yaml:"socket"`
	// Listen is for everybody else, with mutual TLS. Without it, routers
	// cannot leave this host or have neighbours on others.
	Listen string    `yaml:"listen"`
	TLS    pki.Files `yaml:"tls"`
	// Underlay is the IPv4 address that GRE is sent from and to.
	Underlay string `yaml:"underlay"`
	// Peers holds the other hosts' Listen addresses, by name.
	Peers map[string]string `yaml:"peers"`
	// Etcd is where the host registers, and learns of more peers.
	Etcd etcd.Config `yaml:"etcd"`
	// Metrics is where Prometheus scrapes, over plain HTTP. Without it, nowhere.
	Metrics string `yaml:"metrics"`
	// MaxRouters is how many routers the host takes; zero for as many as fit in
	// its memory.
	MaxRouters uint16 `yaml:"max_routers"`
	// XDPInterfaces are the NICs that run XDP for the xdp data plane.
	XDPInterfaces []string `yaml:"xdp_interfaces"`
	// CRIURoot is a folder that holds CRIU and its libraries. Without it, the
	// host's own CRIU is used if it works, or else the one from "vroom setup".
	CRIURoot string `yaml:"criu_root"`
	// DirtyTracking overrides the choice of "write-protect", "soft-dirty" or "none".
	DirtyTracking string `yaml:"dirty_tracking"`
}

type configFile struct {
	Version int           `yaml:"version"`
	Inline  configuration `yaml:",inline"`
}

var trackingMethods = []string{"write-protect", "soft-dirty", "none"}

// loadConfig reads a file, and fills in the defaults.
func loadConfig(path string) (configuration, error) {
	var stored configFile
	file, err := yamlfile.Read(path)
	if err == nil {
		err = file.DecodeVersion(configVersion, &stored)
	}
	if err != nil {
		return configuration{}, err
	}
	dir, err := filepath.Abs(filepath.Dir(path))
	if err != nil {
		return configuration{}, err
	}
	c := stored.Inline
	hostname, _ := os.Hostname()
	c.Name, c.TLS = cmp.Or(c.Name, hostname), c.TLS.RelativeTo(dir)
	c.Etcd.TLS = c.Etcd.TLS.RelativeTo(dir)
	c.StateDir, c.Socket = cmp.Or(c.StateDir, "/var/lib/vroom/agent"), cmp.Or(c.Socket, "/run/vroom/agent.sock")
	for _, p := range []*string{&c.StateDir, &c.Socket, &c.CRIURoot} {
		if *p != "" && !filepath.IsAbs(*p) {
			*p = filepath.Join(dir, *p)
		}
	}
	return c, cmp.Or(c.checkHost(file), c.checkNetwork(file))
}

func (c configuration) checkHost(file yamlfile.Node) error {
	if err := pki.CheckHostName(c.Name); err != nil {
		return file.At("name").Errorf("%w", err)
	}
	if _, err := c.underlay(); err != nil {
		return file.At("underlay").Errorf("%w", err)
	}
	if c.DirtyTracking != "" && !slices.Contains(trackingMethods, c.DirtyTracking) {
		return file.At("dirty_tracking").Errorf("unknown dirty_tracking %q%s", c.DirtyTracking, suggest.OrList(c.DirtyTracking, trackingMethods))
	}
	if c.Metrics != "" && !hasPort(c.Metrics) {
		return file.At("metrics").Errorf("metrics must be an address and a port, such as 127.0.0.1:7421, not %q", c.Metrics)
	}
	if longest := len(unix.RawSockaddrUnix{}.Path) - 1; len(c.Socket) > longest {
		return file.At("socket").Errorf("the socket's full path is longer than the limit of %d bytes", longest)
	}
	return nil
}

func (c configuration) checkNetwork(file yamlfile.Node) error {
	if err := c.checkEtcd(); err != nil {
		return file.At("etcd").Errorf("%w", err)
	}
	switch {
	case c.Listen == "" && len(c.Peers) == 0:
		return nil
	case c.Listen == "":
		return file.At("peers").Errorf("with peers, listen is needed too, such as listen: 192.0.2.1:7420")
	case !hasPort(c.Listen):
		return file.At("listen").Errorf("listen must be an address and a port, such as 192.0.2.1:7420, not %q", c.Listen)
	case c.TLS.CA == "" || c.TLS.Cert == "" || c.TLS.Key == "":
		return file.At("listen").Errorf(`listen needs tls with all of ca, cert and key; make them with "vroom pki"`)
	}
	for _, name := range slices.Sorted(maps.Keys(c.Peers)) {
		if err := pki.CheckHostName(name); err != nil {
			return file.At("peers", name).Errorf("%w", err)
		}
		if !hasPort(c.Peers[name]) {
			return file.At("peers", name).Errorf("%q must be a host and a port, such as 192.0.2.2:7420", c.Peers[name])
		}
	}
	return nil
}

func hasPort(address string) bool {
	_, port, _ := net.SplitHostPort(address)
	number, err := strconv.ParseUint(port, 10, 16)
	return err == nil && number > 0
}

func (c configuration) underlay() (netip.Addr, error) {
	if c.Underlay == "" {
		return netip.Addr{}, errors.New("underlay is missing; it is the IPv4 address that this host sends GRE from")
	}
	address, err := netip.ParseAddr(c.Underlay)
	if err != nil || !address.Is4() {
		return address, fmt.Errorf("underlay must be an IPv4 address, not %q", c.Underlay)
	}
	return address, nil
}
