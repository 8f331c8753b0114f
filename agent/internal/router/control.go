package router

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/netip"
	"os"
	"strings"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"

	"github.com/vroom-net/vroom/hypervisor"
	"github.com/vroom-net/vroom/internal/rtnl"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/tunnel"
)

// portIndex is the ifindex of a router's i-th port. It leaves room for the
// devices, such as gre0, that some kernels put in every namespace.
func portIndex(i int) int { return 101 + i }

// control is the control plane's namespace, and the hypervisor that watches it.
type control struct {
	namespace netns.NsHandle
	jacks     []*tunnel.Jack // one for each port
	carrier   []bool
	mirror    *hypervisor.Mirror
}

// openControl adopts the namespace, or makes it with its ports down.
func (r *Router) openControl() (err error) {
	c := &control{}
	if c.namespace, err = openNamespace(r.controlPath()); err != nil {
		return err
	}
	defer func() {
		if err != nil {
			c.close()
		}
	}()
	for i, port := range r.ports() {
		jack, err := r.host.openJack(tunnel.JackSpec{
			Label: r.name + "/cp/" + port.GetName(), Namespace: c.namespace,
			Name: port.GetName(), Index: portIndex(i), MAC: macOf(port), MTU: int(port.GetMtu()),
		})
		if err != nil {
			return fmt.Errorf("make %s: %w", port.GetName(), err)
		}
		link, err := net.InterfaceByIndex(jack.Index())
		if err != nil {
			return err
		}
		c.jacks, c.carrier = append(c.jacks, jack), append(c.carrier, link.Flags&net.FlagUp != 0)
	}
	if c.mirror, err = hypervisor.NewMirror(c.namespace); err != nil {
		return err
	}
	r.locked(func() { r.control = c })
	return nil
}

func (c *control) close() {
	if c == nil {
		return
	}
	if c.mirror != nil {
		_ = c.mirror.Close()
	}
	_ = c.namespace.Close()
}

// caveats returns what puts all packets on the slow path, and what cannot work.
func (c *control) caveats() (slowPath []string, problem error) {
	if c == nil {
		return nil, nil
	}
	caveats := c.mirror.Caveats()
	if len(caveats.Unserved) > 0 {
		problem = fmt.Errorf("%s cannot work, since a link delivers only the frames for its port's own MAC address", strings.Join(caveats.Unserved, " and "))
	}
	return caveats.Detours, problem
}

func macOf(port *pb.Port) net.HardwareAddr {
	mac, _ := net.ParseMAC(port.GetMac()) // Normalize has checked it
	return mac
}

type sysctl struct{ path, value string }

// routerSysctls make a namespace a router, whatever it inherited from the host.
func routerSysctls(ports []*pb.Port) []sysctl {
	settings := []sysctl{
		{"ipv4/ip_forward", "1"},
		{"ipv6/conf/all/forwarding", "1"},
		{"ipv4/conf/all/rp_filter", "0"},
		{"ipv4/icmp_errors_use_inbound_ifaddr", "1"},
		{"ipv4/igmp_max_memberships", "1024"},
		{"ipv4/fib_multipath_hash_policy", "1"},
		{"ipv6/fib_multipath_hash_policy", "1"},
	}
	// Packets for a neighbour that is being resolved wait in these queues.
	const unresolvedBytes = "8388608"
	for _, port := range ports {
		name := port.GetName()
		settings = append(settings,
			sysctl{"ipv4/conf/" + name + "/rp_filter", "0"},
			sysctl{"ipv6/conf/" + name + "/accept_dad", "0"},
			sysctl{"ipv6/conf/" + name + "/keep_addr_on_down", "1"},
			sysctl{"ipv4/neigh/" + name + "/unres_qlen_bytes", unresolvedBytes},
			sysctl{"ipv6/neigh/" + name + "/unres_qlen_bytes", unresolvedBytes})
	}
	return settings
}

// configure sets a new router's namespace up as its spec says. One that arrives
// by migration gets all this from the source.
func (c *control) configure(spec *pb.RouterSpec) error {
	return rtnl.In(c.namespace, func() error {
		for _, s := range routerSysctls(spec.GetPorts()) {
			// A setting is missing if the kernel lacks the feature, such as IPv6.
			if err := os.WriteFile("/proc/sys/net/"+s.path, []byte(s.value), 0); err != nil && !errors.Is(err, fs.ErrNotExist) {
				return err
			}
		}
		errs := []error{bringUp(1, spec.GetLoopbacks()), makeVRFs(spec)}
		for i, port := range spec.GetPorts() {
			errs = append(errs, bringUp(portIndex(i), port.GetAddresses()))
		}
		return errors.Join(errs...)
	})
}

func bringUp(index int, addresses []string) error {
	link, err := netlink.LinkByIndex(index)
	if err != nil {
		return err
	}
	for _, text := range addresses {
		address, err := netlink.ParseAddr(text)
		if err == nil {
			err = netlink.AddrReplace(link, address)
		}
		if err != nil {
			return fmt.Errorf("give %s the address %s: %w", link.Attrs().Name, text, err)
		}
	}
	return netlink.LinkSetUp(link)
}

// addresses returns those that the ports have now, by ifindex.
func (c *control) addresses() (map[int][]netip.Addr, error) {
	handle, err := netlink.NewHandleAt(c.namespace, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, err
	}
	defer handle.Close()
	list, err := handle.AddrList(nil, netlink.FAMILY_ALL)
	byIndex := map[int][]netip.Addr{}
	for _, address := range list {
		ip, _ := netip.AddrFromSlice(address.IP)
		byIndex[address.LinkIndex] = append(byIndex[address.LinkIndex], ip.Unmap())
	}
	return byIndex, err
}
