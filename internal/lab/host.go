package lab

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/internal/lab/internal/box"
	"github.com/vroom-net/vroom/internal/lab/internal/fabric"
	"github.com/vroom-net/vroom/internal/pki"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

const (
	agentPort    = 7420
	agentProgram = "agent"
	agentConfig  = "agent.yaml"
	agentLog     = "agent.log"
)

// Kill ends a host's agent with SIGKILL. Its routers go on.
func (l *Lab) Kill(host string) error {
	return l.onHost("kill the agent of", host, func(b *box.Box) error { return b.Kill(agentProgram) })
}

// Start starts a host's agent, and waits until it answers.
func (l *Lab) Start(ctx context.Context, host string) error {
	return l.onHost("start the agent of", host, func(b *box.Box) error {
		dir := l.dir.host(host)
		agent := box.Program{
			Name: agentProgram,
			Args: []string{l.record.Binary, "agent", "--config", filepath.Join(dir, agentConfig)},
			Log:  filepath.Join(dir, agentLog),
		}
		if err := b.Start(agent); err != nil {
			return err
		}
		return box.Await(ctx, agent.Log,
			func() (bool, error) { return b.Running(agentProgram) },
			func() bool { return l.answers(ctx, host) })
	})
}

func (l *Lab) answers(ctx context.Context, host string) bool {
	// A call that fails would make the client wait before it dials again.
	conn, err := net.Dial("unix", l.dir.agentSocket(host))
	if err != nil {
		return false
	}
	conn.Close()
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	hosts, _ := l.client.Hosts(ctx) // Other agents may be down.
	return slices.ContainsFunc(hosts, func(h *vroomv1.Host) bool { return h.GetName() == host })
}

// Cut silently drops the traffic between a host's agent and the others. GRE,
// and so forwarding, goes on, and clients still reach the agent.
func (l *Lab) Cut(host string) error {
	return l.onHost("cut", host, func(*box.Box) error { return fabric.Cut(l.keeper, host, agentPort) })
}

// Heal undoes Cut.
func (l *Lab) Heal(host string) error {
	return l.onHost("heal", host, func(*box.Box) error { return fabric.Heal(l.keeper, host) })
}

func (l *Lab) onHost(verb, host string, f func(*box.Box) error) error {
	b, err := l.box("host", host, l.record.Hosts)
	if err != nil {
		return err
	}
	if err := f(b); err != nil {
		return fmt.Errorf("cannot %s %s: %w", verb, host, err)
	}
	return nil
}

// writeHosts gives each host its folder, certificate and configuration, and
// lists them all in a hosts file.
func (l *Lab) writeHosts(criuRoot, dirtyTracking string) error {
	authority, err := pki.NewAuthority("vroom lab " + l.Name())
	if err != nil {
		return err
	}
	for i, host := range l.record.Hosts {
		dir := l.dir.host(host)
		if err := os.MkdirAll(dir, 0o700); err != nil {
			return err
		}
		config := struct {
			Name, Socket, Listen, Underlay string
			StateDir                       string `yaml:"state_dir"`
			CRIURoot                       string `yaml:"criu_root,omitempty"`
			DirtyTracking                  string `yaml:"dirty_tracking,omitempty"`
			TLS                            pki.Files
			Peers                          map[string]string
		}{
			Name: host, Socket: l.dir.agentSocket(host), Listen: agentAddress(i), Underlay: fabric.Address(i).String(),
			StateDir: filepath.Join(dir, "state"), CRIURoot: criuRoot, DirtyTracking: dirtyTracking, Peers: map[string]string{},
		}
		for j, peer := range l.record.Hosts {
			if j != i {
				config.Peers[peer] = agentAddress(j)
			}
		}
		if config.TLS, err = authority.Issue(dir, host, pki.Agent); err != nil {
			return err
		}
		if err := writeYAML(filepath.Join(dir, agentConfig), config); err != nil {
			return err
		}
	}
	return writeYAML(l.dir.path("hosts.yaml"), struct {
		Version       int
		client.Config `yaml:",inline"`
	}{1, l.dir.clientConfig(l.record.Hosts)})
}

func writeYAML(path string, value any) error {
	content, err := yaml.Marshal(value)
	if err != nil {
		return err
	}
	return os.WriteFile(path, content, 0o600)
}

func agentAddress(index int) string {
	return netip.AddrPortFrom(fabric.Address(index), agentPort).String()
}
