package client

import (
	"fmt"
	"path/filepath"
	"regexp"
	"slices"

	"github.com/vroom-net/vroom/internal/suggest"
	"github.com/vroom-net/vroom/internal/yamlfile"
)

const configVersion = 1

// Context is one group of hosts in a configuration file.
type Context struct {
	Name   string `yaml:"name"`
	Config `yaml:",inline"`
}

// configFile has either contexts, or the keys of one group of hosts.
type configFile struct {
	Version  int       `yaml:"version"`
	Current  string    `yaml:"current_context"`
	Contexts []Context `yaml:"contexts"`
	Config   `yaml:",inline"`
}

// LoadConfig reads the current context of a configuration file.
func LoadConfig(path string) (Config, error) {
	contexts, current, err := LoadContexts(path)
	if err != nil {
		return Config{}, err
	}
	var names []string
	for _, context := range contexts {
		if context.Name == current {
			return context.Config, nil
		}
		names = append(names, context.Name)
	}
	return Config{}, fmt.Errorf("%s: current_context is %q, which is none of its contexts%s", path, current, suggest.OrList(current, names))
}

// LoadContexts reads a configuration file. Paths in it are relative to the file.
// One that only lists hosts has a single context, "default". The current context
// is the one that the file names, which it need not have, or else its only one.
func LoadContexts(path string) (contexts []Context, current string, err error) {
	root, err := yamlfile.Read(path)
	if err != nil {
		return nil, "", err
	}
	var file configFile
	if err := root.DecodeVersion(configVersion, &file); err != nil {
		return nil, "", err
	}
	if root.At("contexts").Exists() {
		err = file.resolveContexts(root, filepath.Dir(path))
	} else {
		err = file.resolve(root, filepath.Dir(path))
		file.Contexts = []Context{{"default", file.Config}}
	}
	if err != nil {
		return nil, "", err
	}
	if file.Current == "" && len(file.Contexts) == 1 {
		file.Current = file.Contexts[0].Name
	}
	return file.Contexts, file.Current, nil
}

// A name has no slash, which marks the contexts that are in no file.
var contextName = regexp.MustCompile(`^[\pL\pN][\pL\pN._@-]*$`)

func (f *configFile) resolveContexts(root yamlfile.Node, dir string) error {
	for _, key := range root.Keys() {
		if !slices.Contains([]string{"version", "current_context", "contexts"}, key) {
			return root.At(key).Errorf("the file has contexts, so %s belongs inside one of them", key)
		}
	}
	if len(f.Contexts) == 0 {
		return root.At("contexts").Errorf("no contexts are listed")
	}
	for i := range f.Contexts {
		at, name := root.At("contexts").Index(i), f.Contexts[i].Name
		if !contextName.MatchString(name) {
			return at.Errorf("a context needs a name of letters, digits and . _ @ -, not %q", name)
		}
		if slices.ContainsFunc(f.Contexts[:i], func(c Context) bool { return c.Name == name }) {
			return at.Errorf("context %s is listed twice", name)
		}
		if err := f.Contexts[i].resolve(at, dir); err != nil {
			return err
		}
	}
	return nil
}
