package manifest

import (
	"strings"

	"github.com/vroom-net/vroom/internal/suggest"
	"github.com/vroom-net/vroom/internal/yamlfile"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

type linkItem struct {
	Pseudowire []string        `yaml:"pseudowire"`
	Attachment *attachmentItem `yaml:"attachment"`
	Cable      *cableItem      `yaml:"cable"`
}

type attachmentItem struct {
	Port      string `yaml:"port"`
	Interface string `yaml:"interface"`
}

type cableItem struct {
	Port      string `yaml:"port"`
	Host      string `yaml:"host"`
	Interface string `yaml:"interface"`
}

// end is a router's port.
type end struct {
	router string
	port   *vroomv1.Port
}

type cable struct {
	host, nic string
	far       end
	at        yamlfile.Node
}

func (m *Manifest) addLink(item linkItem, at yamlfile.Node) error {
	switch {
	case len(at.Keys()) > 1:
		return at.Errorf("a link is one of pseudowire, attachment and cable; begin each with a dash")
	case item.Pseudowire != nil:
		return m.addPseudowire(item.Pseudowire, at.Key("pseudowire"))
	case item.Attachment != nil:
		return m.addAttachment(*item.Attachment, at.Key("attachment"))
	case item.Cable != nil:
		return m.addCable(*item.Cable, at.Key("cable"))
	}
	return at.Errorf("the link is empty; write, say, pseudowire: [r1:eth1, r2:eth1]")
}

func (m *Manifest) addPseudowire(names []string, at yamlfile.Node) error {
	if len(names) != 2 || names[0] == names[1] {
		return at.Errorf("a pseudowire joins two ports, such as [r1:eth1, r2:eth1]")
	}
	a, err := m.freeEnd(names[0], at.Index(0))
	if err != nil {
		return err
	}
	b, err := m.freeEnd(names[1], at.Index(1))
	if err != nil {
		return err
	}
	if a.router == b.router {
		return at.Errorf("both ends are on %s; a pseudowire joins two routers", a.router)
	}
	if a.port.GetMtu() != b.port.GetMtu() {
		return at.Errorf("%s has MTU %d and %s has %d; give both ends the same", names[0], a.port.GetMtu(), names[1], b.port.GetMtu())
	}
	a.port.Link = &vroomv1.Port_Pseudowire{Pseudowire: &vroomv1.Pseudowire{Router: b.router, Port: b.port.GetName()}}
	b.port.Link = &vroomv1.Port_Pseudowire{Pseudowire: &vroomv1.Pseudowire{Router: a.router, Port: a.port.GetName()}}
	return nil
}

func (m *Manifest) addAttachment(item attachmentItem, at yamlfile.Node) error {
	if item.Port == "" || item.Interface == "" {
		return at.Errorf("an attachment needs a port and an interface")
	}
	e, err := m.freeEnd(item.Port, at.Key("port"))
	if err != nil {
		return err
	}
	e.port.Link = &vroomv1.Port_Attachment{Attachment: &vroomv1.Attachment{Interface: item.Interface}}
	return checkInterface(at.Key("interface"), item.Interface)
}

func (m *Manifest) addCable(item cableItem, at yamlfile.Node) error {
	if item.Port == "" || item.Host == "" || item.Interface == "" {
		return at.Errorf("a cable needs a port, a host and an interface")
	}
	e, err := m.freeEnd(item.Port, at.Key("port"))
	if err != nil {
		return err
	}
	for _, other := range m.cables {
		if other.host == item.Host && other.nic == item.Interface {
			return at.Errorf("%s of %s is already cabled to %s:%s", item.Interface, item.Host, other.far.router, other.far.port.GetName())
		}
	}
	e.port.Link = &vroomv1.Port_Pseudowire{Pseudowire: &vroomv1.Pseudowire{Host: item.Host, Port: item.Interface}}
	m.cables = append(m.cables, cable{item.Host, item.Interface, e, at})
	return checkInterface(at.Key("interface"), item.Interface)
}

// freeEnd finds ROUTER:PORT, which must have no link yet.
func (m *Manifest) freeEnd(name string, at yamlfile.Node) (end, error) {
	routerName, portName, ok := strings.Cut(name, ":")
	if !ok {
		return end{}, at.Errorf("%q is not a router and its port, such as r1:eth1", name)
	}
	var known []string
	r := m.router(routerName)
	if r == nil {
		for _, r := range m.routers {
			known = append(known, r.spec.GetName())
		}
		return end{}, at.Errorf("the file declares no router %q%s", routerName, suggest.OrList(routerName, known))
	}
	for _, port := range r.spec.GetPorts() {
		known = append(known, port.GetName())
		if port.GetName() != portName {
			continue
		}
		if port.GetLink() != nil {
			return end{}, at.Errorf("%s is already on a link", name)
		}
		return end{routerName, port}, nil
	}
	return end{}, at.Errorf("%s has no port %q among its ports%s", routerName, portName, suggest.Hint(portName, known))
}
