package manifest

import (
	"cmp"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/vroom-net/vroom/dataplane"
	"github.com/vroom-net/vroom/internal/acl"
	"github.com/vroom-net/vroom/internal/image"
	"github.com/vroom-net/vroom/internal/setup"
	"github.com/vroom-net/vroom/internal/suggest"
	"github.com/vroom-net/vroom/internal/yamlfile"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

const (
	maxRouters = 4096
	maxPorts   = 1024
	defaultMTU = 1500
	minMTU     = 1280
	maxMTU     = 65000
)

var (
	routerName    = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,62}$`)
	interfaceName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,14}$`)
)

type routerItem struct {
	Name      string            `yaml:"name"`
	Host      string            `yaml:"host"`
	Daemon    string            `yaml:"daemon"`
	Image     string            `yaml:"image"`
	Dataplane string            `yaml:"dataplane"`
	Files     map[string]string `yaml:"files"`
	Loopbacks []string          `yaml:"loopbacks"`
	Ports     []portItem        `yaml:"ports"`
	VRFs      []vrfItem         `yaml:"vrfs"`
}

type portItem struct {
	Name      string     `yaml:"name"`
	MAC       string     `yaml:"mac"`
	MTU       *int       `yaml:"mtu"`
	Addresses []string   `yaml:"addresses"`
	VRF       string     `yaml:"vrf"`
	ACL       []acl.Text `yaml:"acl"`
}

func (r routerItem) compile(at yamlfile.Node, files *fileReader) (*vroomv1.RouterSpec, error) {
	if r.Name == "" {
		return nil, at.Errorf("a router has no name")
	}
	if !routerName.MatchString(r.Name) {
		return nil, at.Key("name").Errorf("%.70q cannot name a router: use up to 63 letters, digits, dots, dashes and underscores", r.Name)
	}
	if r.Daemon == "" {
		return nil, at.Errorf("router %s needs a daemon: frr or bird", r.Name)
	}
	spec := &vroomv1.RouterSpec{
		Name: r.Name, Daemon: r.Daemon, Image: cmp.Or(r.Image, r.Daemon), Dataplane: r.Dataplane, Loopbacks: r.Loopbacks,
	}
	err := cmp.Or(
		checkChoice(at, "daemon", r.Daemon, daemons...),
		checkChoice(at, "dataplane", cmp.Or(r.Dataplane, defaultDataplane), dataplanes...),
		checkImage(at.Key("image"), spec),
		checkAddresses(at.Key("loopbacks"), r.Loopbacks))
	if err != nil {
		return nil, err
	}
	if spec.Ports, err = compilePorts(at.Key("ports"), r.Ports); err != nil {
		return nil, err
	}
	if spec.Vrfs, err = r.compileVRFs(at); err != nil {
		return nil, err
	}
	spec.Files, err = files.read(at.Key("files"), r.Files)
	return spec, err
}

func checkChoice(at yamlfile.Node, key, value string, choices ...string) error {
	if slices.Contains(choices, value) {
		return nil
	}
	return at.Key(key).Errorf("unknown %s %q%s", key, value, suggest.OrList(value, choices))
}

func isDigest(image string) bool { return strings.Contains(image, ":") && !setup.IsImported(image) }

func checkImage(at yamlfile.Node, spec *vroomv1.RouterSpec) error {
	if isDigest(spec.GetImage()) {
		if err := image.CheckDigest(spec.GetImage()); err != nil {
			return at.Errorf("%w", err)
		}
		return nil
	}
	if setup.IsImported(spec.GetImage()) {
		return nil
	}
	name, err := setup.ImageName(spec.GetImage())
	if err != nil {
		return at.Errorf("%w", err)
	}
	if !strings.HasPrefix(name, spec.GetDaemon()) {
		return at.Errorf("the image %s does not hold the daemon %s", name, spec.GetDaemon())
	}
	return nil
}

func checkAddresses(at yamlfile.Node, addresses []string) error {
	for i, address := range addresses {
		if _, err := netip.ParsePrefix(address); err != nil {
			return at.Index(i).Errorf("%q is not an address with a prefix length, such as 192.0.2.1/24", address)
		}
	}
	return nil
}

func checkInterface(at yamlfile.Node, name string) error {
	if !interfaceName.MatchString(name) || slices.Contains([]string{"lo", "all", "default"}, name) {
		return at.Errorf("%q cannot name an interface: use up to 15 letters, digits, dots, dashes and underscores, other than lo, all and default", name)
	}
	return nil
}

func compilePorts(at yamlfile.Node, items []portItem) ([]*vroomv1.Port, error) {
	if len(items) > maxPorts {
		return nil, at.Errorf("more ports than the limit of %d", maxPorts)
	}
	var ports []*vroomv1.Port
	for i, item := range items {
		port, err := item.compile(at.Index(i))
		if err != nil {
			return nil, err
		}
		if slices.ContainsFunc(items[:i], func(earlier portItem) bool { return earlier.Name == item.Name }) {
			return nil, at.Index(i).Errorf("port %s is declared twice", item.Name)
		}
		ports = append(ports, port)
	}
	return ports, nil
}

func (p portItem) compile(at yamlfile.Node) (*vroomv1.Port, error) {
	if err := cmp.Or(checkInterface(at.Key("name"), p.Name), checkAddresses(at.Key("addresses"), p.Addresses)); err != nil {
		return nil, err
	}
	port := &vroomv1.Port{Name: p.Name, Mtu: defaultMTU, Addresses: p.Addresses, Vrf: p.VRF}
	if p.MTU != nil {
		if *p.MTU < minMTU || *p.MTU > maxMTU {
			return nil, at.Key("mtu").Errorf("the MTU of %s is %d; it must be from %d to %d", p.Name, *p.MTU, minMTU, maxMTU)
		}
		port.Mtu = uint32(*p.MTU)
	}
	if p.MAC != "" {
		mac, err := net.ParseMAC(p.MAC)
		if err != nil || len(mac) != 6 || mac[0]&1 != 0 || [6]byte(mac) == [6]byte{} {
			return nil, at.Key("mac").Errorf("%q is not a unicast MAC address, such as 02:00:00:00:00:01", p.MAC)
		}
		port.Mac = mac.String()
	}
	if len(p.ACL) > dataplane.MaxACLRules {
		return nil, at.Key("acl").Errorf("more ACL rules than the limit of %d", dataplane.MaxACLRules)
	}
	for i, text := range p.ACL {
		rule, err := text.Parse()
		if err != nil {
			return nil, at.Key("acl").Index(i).Errorf("%w", err)
		}
		port.Acl = append(port.Acl, rule)
	}
	return port, nil
}
