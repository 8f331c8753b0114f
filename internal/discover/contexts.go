package discover

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/vroom-net/vroom/client"
	"github.com/vroom-net/vroom/internal/lab"
	"github.com/vroom-net/vroom/internal/suggest"
)

// The contexts that need no file.
const (
	labPrefix    = "lab/"
	localContext = "agent/local"
)

// OfLab is the name of a lab's context.
func OfLab(name string) string { return labPrefix + name }

// Contexts lists those of the file, one for each lab that is up, and one for
// the local agent. It also names the one that the file, the environment or the
// command line chooses, which may be none of them.
func (c Choice) Contexts() (all []client.Context, chosen string, err error) {
	if path := c.file(); path != "" {
		if all, chosen, err = client.LoadContexts(path); err != nil {
			return nil, "", err
		}
	}
	labs, err := lab.List()
	if err != nil {
		return nil, "", err
	}
	for _, l := range labs {
		all = append(all, client.Context{Name: OfLab(l.Name), Config: l.Config})
	}
	if exists(localSocket) {
		all = append(all, client.Context{Name: localContext, Config: client.Config{Hosts: []client.Host{{Name: "localhost", Socket: localSocket}}}})
	}
	return all, cmp.Or(c.Context, os.Getenv("VROOM_CONTEXT"), chosen), nil
}

// Current is the context that commands talk to. One that was chosen and has
// gone is an error, since a command for a lab must never reach real hosts.
func (c Choice) Current() (client.Context, error) {
	all, chosen, err := c.Contexts()
	if err == nil && chosen == "" {
		chosen, err = c.fallback(all)
	}
	if err != nil {
		return client.Context{}, err
	}
	if i := slices.Index(names(all), chosen); i >= 0 {
		return all[i], nil
	}
	if len(all) == 0 {
		return client.Context{}, fmt.Errorf("there is no context %s, nor any other; %s", chosen, howToBegin)
	}
	return client.Context{}, fmt.Errorf("there is no context %s%s", chosen, suggest.OrList(chosen, names(all)))
}

const howToBegin = `start a lab with "vroom lab up diamond", or list yours in ~/.config/vroom/config.yaml`

func (c Choice) fallback(all []client.Context) (string, error) {
	if path := c.file(); path != "" {
		return "", fmt.Errorf(`%s has several contexts and no current one; run "vroom context use" with one of %s`, path, strings.Join(names(all), ", "))
	}
	if name, err := lab.Find(""); !errors.Is(err, lab.ErrNoLab) {
		return OfLab(name), err
	} else if os.Getenv("VROOM_LAB") != "" {
		return "", fmt.Errorf(`%w; start it with "vroom lab up", or unset $VROOM_LAB`, err)
	}
	if len(all) == 0 {
		return "", errNoHosts
	}
	return localContext, nil
}

// Lab names the lab whose context is chosen, if it is a lab's. It needs no
// sound file, since a lab can be used without one.
func (c Choice) Lab() string {
	chosen := cmp.Or(c.Context, os.Getenv("VROOM_CONTEXT"))
	if chosen == "" {
		_, chosen, _ = c.Contexts()
	}
	if name, ok := strings.CutPrefix(chosen, labPrefix); ok {
		return name
	}
	return ""
}

func names(contexts []client.Context) []string {
	var list []string
	for _, c := range contexts {
		list = append(list, c.Name)
	}
	return list
}
