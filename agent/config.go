package agent

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"

	"github.com/vroom-net/vroom/internal/pki"
	"github.com/vroom-net/vroom/internal/yamlfile"
)

// Config is an agent's configuration file.
type Config struct {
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
	// MaxRouters is how many routers the host takes; zero for as many as fit in
	// its memory.
	MaxRouters uint16 `yaml:"max_routers"`
	// CRIURoot is a folder that "vroom setup" made, or empty for the host's CRIU.
	CRIURoot string `yaml:"criu_root"`
	// DirtyTracking overrides the choice of "write-protect", "soft-dirty" or "none".
	DirtyTracking string `yaml:"dirty_tracking"`
}

// LoadConfig reads a file, and fills in the defaults.
func LoadConfig(path string) (Config, error) {
	var c Config
	file, err := yamlfile.Read(path)
	if err == nil {
		err = file.Decode(&c)
	}
	if err != nil {
		return c, err
	}
	dir, err := filepath.Abs(filepath.Dir(path))
	if err != nil {
		return c, err
	}
	hostname, _ := os.Hostname()
	c.Name, c.TLS = cmp.Or(c.Name, hostname), c.TLS.RelativeTo(dir)
	c.StateDir, c.Socket = cmp.Or(c.StateDir, "/var/lib/vroom/agent"), cmp.Or(c.Socket, "/run/vroom/agent.sock")
	for _, p := range []*string{&c.StateDir, &c.Socket, &c.CRIURoot} {
		if *p != "" && !filepath.IsAbs(*p) {
			*p = filepath.Join(dir, *p)
		}
	}
	if _, err := c.underlay(); err != nil {
		return c, file.At("underlay").Errorf("%v", err)
	}
	if _, _, err := net.SplitHostPort(c.Listen); err != nil && (c.Listen != "" || len(c.Peers) > 0) {
		return c, file.At("listen").Errorf("listen must be an address and a port, such as 192.0.2.1:7420, not %q", c.Listen)
	}
	for name, address := range c.Peers {
		if _, _, err := net.SplitHostPort(address); err != nil {
			return c, file.At("peers", name).Errorf("%q must be a host and a port, such as 192.0.2.2:7420", address)
		}
	}
	return c, nil
}

func (c Config) underlay() (netip.Addr, error) {
	if c.Underlay == "" {
		return netip.Addr{}, errors.New("underlay is missing; it is the IPv4 address that this host sends GRE from")
	}
	address, err := netip.ParseAddr(c.Underlay)
	if err != nil || !address.Is4() {
		return address, fmt.Errorf("underlay must be an IPv4 address, not %q", c.Underlay)
	}
	return address, nil
}
