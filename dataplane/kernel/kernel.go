// Package kernel is the data plane that keeps its routes, next hops, neighbours
// and rules in the Linux FIB of its namespace, where ip(8) shows them. A tc
// program looks each packet up there. Where the kernel has VRF devices, each port
// is under one; elsewhere rules alone choose the table.
package kernel

//go:generate go tool bpf2go -target bpfel -no-global-types bpf bpf/kernel.c -- -mcpu=v3 -Wall -Werror -I../internal/bpf -I/usr/include/x86_64-linux-gnu -I/usr/include/aarch64-linux-gnu

import (
	"errors"
	"fmt"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/dataplane"
	"github.com/vroom-net/vroom/dataplane/internal/core"
	"github.com/vroom-net/vroom/internal/rtnl"
	"github.com/vroom-net/vroom/tunnel"
)

// protocol labels the routes, next hops and rules made here.
const protocol = 118

// Open makes a data plane in the namespace, or adopts the one that is there.
func Open(spec dataplane.Spec) (dataplane.Plane, error) {
	objects, err := loadBpf()
	if err != nil {
		return nil, err
	}
	return core.Open(core.Backend{Name: "kernel", Objects: objects, Start: start}, spec)
}

type fib struct {
	conn      *rtnl.Conn
	wireNames map[uint32]string
	buffer    []byte
	// settle waits for the packets that are being forwarded now.
	settle func() error
	nextHops
	vrfs
	newcomers newcomers
	rules     map[dataplane.Family]dataplane.Rules
	// Whether an IPv6 throw route has been put.
	throws6 bool
}

func start(env core.Env) (core.Driver, error) {
	f := &fib{settle: env.Settle, wireNames: map[uint32]string{}, rules: map[dataplane.Family]dataplane.Rules{}}
	settings := []core.Sysctl{
		// Which ports forward is for the tc program to say.
		{Path: "ipv4/ip_forward", Value: "1"},
		{Path: "ipv6/conf/all/forwarding", Value: "1"},
		{Path: "ipv4/fib_multipath_hash_policy", Value: "1"},
		{Path: "ipv6/fib_multipath_hash_policy", Value: "1"},
		{Path: "ipv4/fib_multipath_hash_seed", Value: strconv.Itoa(int(core.HashSeed(env.Ports)))},
		// Otherwise a change to a next hop is announced once for each route.
		{Path: "ipv4/nexthop_compat_mode", Value: "0"},
		{Path: "ipv6/conf/lo/disable_ipv6", Value: "0"},
	}
	for _, port := range env.Ports {
		if err := port.SetFarEnd(tunnel.FarEndTC); err != nil {
			return nil, err
		}
		f.wireNames[port.WireIndex()] = port.Wire
		settings = append(settings,
			core.Sysctl{Path: "ipv4/conf/" + port.Wire + "/forwarding", Value: "1"},
			core.Sysctl{Path: "ipv6/conf/" + port.Wire + "/disable_ipv6", Value: "0"})
	}
	if err := core.SetSysctls(env.Namespace, settings...); err != nil {
		return nil, err
	}
	var err error
	if f.conn, err = rtnl.Dial(env.Namespace); err != nil {
		return nil, err
	}
	f.conn.OnError = judge
	if err = f.adoptNextHops(); err == nil {
		err = f.adoptVRFs()
	}
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

// judge overlooks the deletion of what is not there.
func judge(e *rtnl.Error) error {
	deletes := e.Request.Type == unix.RTM_DELROUTE || e.Request.Type == unix.RTM_DELNEIGH || e.Request.Type == unix.RTM_DELNEXTHOP
	if deletes && (e.Errno == unix.ESRCH || e.Errno == unix.ENOENT) {
		return nil
	}
	var err error = e
	if e.Errno == unix.ENOMEM || e.Errno == unix.ENOBUFS {
		err = fmt.Errorf("%w: %w", dataplane.ErrFull, e)
	}
	var route rtnl.Route
	var neighbour rtnl.Neighbour
	switch e.Request.Type {
	case unix.RTM_NEWROUTE, unix.RTM_DELROUTE:
		if route.Parse(e.Request.Body) == nil {
			return fmt.Errorf("write route %s table %d: %w", route.Dst, route.Table, err)
		}
	case unix.RTM_NEWNEIGH, unix.RTM_DELNEIGH:
		if neighbour.Parse(e.Request.Body) == nil {
			return fmt.Errorf("write neighbour %s: %w", neighbour.IP, err)
		}
	}
	return err
}

const replace = unix.NLM_F_CREATE | unix.NLM_F_REPLACE

func (f *fib) Flush() error { return f.conn.Flush() }

func (f *fib) Notes() (notes []string) {
	if f.throws6 {
		notes = append(notes, "packets that meet an IPv6 throw route take the slow path, because Linux's lookup for BPF stops there")
	}
	return notes
}

func (f *fib) Close() error { return f.conn.Close() }

func addressFamily(family dataplane.Family) uint8 {
	if family == dataplane.IPv4 {
		return unix.AF_INET
	}
	return unix.AF_INET6
}
