package router

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"path"
	"regexp"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/vroom-net/vroom/internal/acl"
	"github.com/vroom-net/vroom/internal/image"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

const (
	defaultMTU = 1500
	// IPv6 needs the least, and a veth allows the most.
	leastMTU, mostMTU = 1280, 65000
	mostPorts         = 1024
)

// A router's name becomes a folder and a host name, and a port's an interface.
var (
	routerName    = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_.-]{0,62}$`)
	interfaceName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_.-]{0,14}$`)
)

// normalize checks a spec, and returns a copy with the defaults filled in.
func normalize(given *pb.RouterSpec) (*pb.RouterSpec, error) {
	if !routerName.MatchString(given.GetName()) {
		return nil, fmt.Errorf("%q cannot name a router; use up to 63 letters, digits, dots, dashes and underscores", given.GetName())
	}
	spec := proto.CloneOf(given)
	if err := normalizeRouter(spec); err != nil {
		return nil, fmt.Errorf("router %s: %w", spec.GetName(), err)
	}
	return spec, nil
}

func normalizeRouter(spec *pb.RouterSpec) error {
	if spec.GetDataplane() == "" {
		spec.Dataplane = "kernel"
	}
	if spec.GetDaemon() != "frr" && spec.GetDaemon() != "bird" {
		return fmt.Errorf("the daemon is frr or bird, not %q", spec.GetDaemon())
	}
	if len(spec.GetPorts()) > mostPorts {
		return fmt.Errorf("%d ports are more than the limit of %d", len(spec.GetPorts()), mostPorts)
	}
	if err := errors.Join(CheckDataplane(spec.GetDataplane()), image.CheckDigest(spec.GetImage()), checkPrefixes(spec.GetLoopbacks())); err != nil {
		return err
	}
	for _, file := range spec.GetFiles() {
		if p := file.GetPath(); !path.IsAbs(p) || path.Clean(p) != p || p == "/" {
			return fmt.Errorf("%q is not a plain, absolute path to a file", p)
		}
	}
	seen := map[string]bool{"lo": true, "all": true, "default": true}
	for _, port := range spec.GetPorts() {
		if !interfaceName.MatchString(port.GetName()) || seen[port.GetName()] {
			return fmt.Errorf("the port name %q is taken, or is not up to 15 letters, digits, dots, dashes and underscores", port.GetName())
		}
		seen[port.GetName()] = true
		if err := normalizePort(spec.GetName(), port); err != nil {
			return fmt.Errorf("port %s: %w", port.GetName(), err)
		}
	}
	return checkVRFs(spec, seen)
}

// CheckDataplane refuses an unknown kind of data plane.
func CheckDataplane(name string) error {
	if !slices.Contains(Dataplanes(), name) {
		return fmt.Errorf("the data plane is %s, not %q", strings.Join(Dataplanes(), " or "), name)
	}
	return nil
}

func normalizePort(router string, port *pb.Port) error {
	if port.GetMtu() == 0 {
		port.Mtu = defaultMTU
	}
	if port.GetMtu() < leastMTU || port.GetMtu() > mostMTU {
		return fmt.Errorf("the MTU %d is not between %d and %d", port.GetMtu(), leastMTU, mostMTU)
	}
	if port.GetMac() == "" {
		sum := sha256.Sum256([]byte(router + "/" + port.GetName()))
		const locallyAdministered = 0x02
		port.Mac = net.HardwareAddr(append([]byte{locallyAdministered}, sum[:5]...)).String()
	}
	mac, err := net.ParseMAC(port.GetMac())
	if err != nil || len(mac) != 6 || mac[0]&1 != 0 {
		return fmt.Errorf("%q is not a unicast MAC address", port.GetMac())
	}
	port.Mac = mac.String()
	if port.GetPseudowire() != nil && port.GetPseudowire().GetRouter() == router {
		return errors.New("a pseudowire cannot lead back to its own router")
	}
	_, err = acl.Compile(port.GetAcl())
	return cmp.Or(checkPrefixes(port.GetAddresses()), err)
}

func checkPrefixes(prefixes []string) error {
	for _, text := range prefixes {
		if _, err := netip.ParsePrefix(text); err != nil {
			return fmt.Errorf("%q is not an address with a prefix length, such as 192.0.2.1/24", text)
		}
	}
	return nil
}

// difference names the first part in which a spec differs from that of a router
// that exists. The data plane and the far hosts change by migration.
func difference(have, want *pb.RouterSpec) string {
	withoutHost := func(port *pb.Port) *pb.Port {
		if port = proto.CloneOf(port); port.GetPseudowire() != nil {
			port.GetPseudowire().Host = ""
		}
		return port
	}
	switch {
	case have.GetDaemon() != want.GetDaemon():
		return "daemon"
	case have.GetImage() != want.GetImage():
		return "image"
	case !slices.Equal(have.GetLoopbacks(), want.GetLoopbacks()):
		return "loopbacks"
	case !slices.EqualFunc(have.GetFiles(), want.GetFiles(), func(a, b *pb.File) bool { return proto.Equal(a, b) }):
		return "files"
	case !slices.EqualFunc(have.GetVrfs(), want.GetVrfs(), func(a, b *pb.Vrf) bool { return proto.Equal(a, b) }):
		return "VRFs"
	case !slices.EqualFunc(have.GetPorts(), want.GetPorts(), func(a, b *pb.Port) bool { return proto.Equal(withoutHost(a), withoutHost(b)) }):
		return "ports"
	}
	return ""
}
