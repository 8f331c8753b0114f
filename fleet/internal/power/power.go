// Package power switches hosts on and off, through Redfish or a command.
package power

import (
	"cmp"
	"context"
	"maps"
	"path/filepath"
	"slices"
	"strings"

	"github.com/vroom-net/vroom/internal/yamlfile"
)

// Switch is one host's. On and Off may return before the host has followed.
type Switch interface {
	On(ctx context.Context) error
	Off(ctx context.Context) error
	Read(ctx context.Context) (Reading, error)
}

// Reading is how a host's power stands.
type Reading string

// The readings. A host that is on its way, up or down, is On.
const (
	On      Reading = "on"
	Off     Reading = "off"
	Unknown Reading = "unknown"
)

// In a setting, this stands for the host's name.
const placeholder = "{host}"

// Method is one way to switch a host.
type Method struct {
	Redfish *Redfish `yaml:"redfish"`
	Command *Command `yaml:"command"`
}

// Config has the method for all hosts, and those of the hosts that differ.
type Config struct {
	Method `yaml:",inline"`
	Hosts  map[string]Method `yaml:"hosts"`
}

// For returns a host's switch, or nil if it has none.
func (c *Config) For(host string) Switch {
	method, differs := c.Hosts[host]
	if !differs {
		method = c.Method
	}
	switch {
	case method.Command != nil:
		return method.Command.of(host)
	case method.Redfish != nil && method.Redfish.URL != "":
		return method.Redfish.of(host)
	}
	return nil
}

// Resolve checks what a file holds at a node, whose paths are relative to dir.
func (c *Config) Resolve(at yamlfile.Node, dir string) error {
	if err := c.resolve(at, dir, true); err != nil {
		return err
	}
	systems := map[string]string{}
	for _, host := range slices.Sorted(maps.Keys(c.Hosts)) {
		method, at := c.Hosts[host], at.At("hosts", host)
		if method.Redfish != nil && c.Redfish != nil {
			method.Redfish.inherit(c.Redfish)
		}
		if err := method.resolve(at, dir, false); err != nil {
			return err
		}
		if method.Redfish == nil {
			continue
		}
		own := method.Redfish.of(host)
		system := own.URL + " " + own.System
		if other := systems[system]; other != "" {
			return at.Errorf("%s has the same Redfish url and system as %s", host, other)
		}
		systems[system] = host
	}
	return nil
}

// resolve is for all hosts if shared is set, and else for one.
func (m Method) resolve(at yamlfile.Node, dir string, shared bool) error {
	switch {
	case m.Redfish != nil && m.Command != nil:
		return at.Errorf("choose either redfish or command")
	case m.Redfish != nil:
		return m.Redfish.resolve(at.At("redfish"), dir, shared)
	case m.Command != nil:
		return m.Command.resolve(at.At("command"), dir, shared)
	}
	return nil
}

func fill(text, host string) string { return strings.ReplaceAll(text, placeholder, host) }

func relative(dir, path string) string {
	if path == "" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(dir, path)
}

// brief makes one short line of what another program said.
func brief(text string) string {
	text = strings.Join(strings.Fields(text), " ")
	if runes := []rune(text); len(runes) > 300 {
		text = string(runes[:300]) + "..."
	}
	return cmp.Or(text, "it said nothing")
}
