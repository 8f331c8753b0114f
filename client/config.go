package client

import (
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"strconv"

	"github.com/vroom-net/vroom/internal/pki"
	"github.com/vroom-net/vroom/internal/yamlfile"
)

const maxHosts = 4096

// Config says which agents a client talks to.
type Config struct {
	Hosts []Host `yaml:"hosts"`
	// TLS is needed for hosts that have an Address.
	TLS TLS `yaml:"tls,omitempty"`
	// Etcd is where Discover finds more hosts.
	Etcd Etcd `yaml:"etcd,omitempty"`
}

// Host is the way to one agent: either its Socket or its Address.
type Host struct {
	// Name is the agent's own name, which its certificate must bear.
	Name string `yaml:"name"`
	// Socket is the path of a unix socket.
	Socket string `yaml:"socket,omitempty"`
	// Address is a host and port that serve mutual TLS.
	Address string `yaml:"address,omitempty"`
}

// TLS holds the paths of the client's PEM files.
type TLS struct {
	CA   string `yaml:"ca"`
	Cert string `yaml:"cert"`
	Key  string `yaml:"key"`
}

// resolve checks what a file holds at a node, whose paths are relative to dir.
func (c *Config) resolve(at yamlfile.Node, dir string) error {
	// A file with only tls serves a command that is given etcd's endpoints.
	if len(c.Hosts) == 0 && len(c.Etcd.Endpoints) == 0 && c.TLS == (TLS{}) {
		return at.At("hosts").Errorf("no hosts are listed")
	}
	c.Etcd.TLS = TLS(pki.Files(c.Etcd.TLS).RelativeTo(dir))
	if err := c.registry().Check(); err != nil {
		return at.At("etcd").Errorf("%w", err)
	}
	if len(c.Hosts) > maxHosts {
		return at.At("hosts").Errorf("more hosts than the limit of %d", maxHosts)
	}
	for i, host := range c.Hosts {
		if err := c.checkHost(i); err != nil {
			return at.At("hosts").Index(i).Errorf("%w", err)
		}
		if host.Socket != "" && !filepath.IsAbs(host.Socket) {
			c.Hosts[i].Socket = filepath.Join(dir, host.Socket)
		}
	}
	c.TLS = TLS(pki.Files(c.TLS).RelativeTo(dir))
	return nil
}

func (c Config) checkHost(i int) error {
	host := c.Hosts[i]
	if host.Name == "" {
		return errors.New("a host has no name")
	}
	if err := pki.CheckHostName(host.Name); err != nil {
		return err
	}
	for _, earlier := range c.Hosts[:i] {
		if earlier.Name == host.Name {
			return fmt.Errorf("host %s is listed twice", host.Name)
		}
	}
	if (host.Socket == "") == (host.Address == "") {
		return fmt.Errorf("host %s needs either an address or a socket", host.Name)
	}
	if host.Address == "" {
		return nil
	}
	_, port, _ := net.SplitHostPort(host.Address)
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		return fmt.Errorf("the address of %s, %q, must be a host and a port, such as 192.0.2.1:7420", host.Name, host.Address)
	}
	if c.TLS.CA == "" || c.TLS.Cert == "" || c.TLS.Key == "" {
		return fmt.Errorf("host %s has an address, so tls needs all of ca, cert and key", host.Name)
	}
	return nil
}
