// Package manifest reads the routers and links that an operator declares in
// YAML, and creates them on their hosts.
package manifest

import (
	"github.com/vroom-net/vroom/internal/yamlfile"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

const version = 1

type document struct {
	Version int          `yaml:"version"`
	Routers []routerItem `yaml:"routers"`
	Links   []linkItem   `yaml:"links"`
}

// Manifest is a file that has been checked as far as it can be without hosts.
type Manifest struct {
	routers []*router
	cables  []cable
}

type router struct {
	// Its image may be a built-in name, and its pseudowires lack their hosts.
	spec *vroomv1.RouterSpec
	host string
	at   yamlfile.Node
}

// Load reads a manifest and the files that it names.
func Load(path string) (*Manifest, error) {
	file, err := yamlfile.Read(path)
	if err != nil {
		return nil, err
	}
	if file.Key("topology").Exists() {
		return nil, file.Key("topology").Errorf(`this is a containerlab topology; start it with "vroom lab up"`)
	}
	var doc document
	if err := file.DecodeVersion(version, &doc); err != nil {
		return nil, err
	}
	if len(doc.Routers) == 0 {
		return nil, file.Key("routers").Errorf("no routers are declared")
	}
	if len(doc.Routers) > maxRouters {
		return nil, file.Key("routers").Errorf("more routers than the limit of %d", maxRouters)
	}
	m, files := &Manifest{}, newFileReader(path)
	for i, item := range doc.Routers {
		at := file.Key("routers").Index(i)
		spec, err := item.compile(at, files)
		if err != nil {
			return nil, err
		}
		if m.router(spec.GetName()) != nil {
			return nil, at.Errorf("router %s is declared twice", spec.GetName())
		}
		m.routers = append(m.routers, &router{spec, item.Host, at})
	}
	for i, item := range doc.Links {
		if err := m.addLink(item, file.Key("links").Index(i)); err != nil {
			return nil, err
		}
	}
	return m, nil
}

func (m *Manifest) router(name string) *router {
	for _, r := range m.routers {
		if r.spec.GetName() == name {
			return r
		}
	}
	return nil
}
