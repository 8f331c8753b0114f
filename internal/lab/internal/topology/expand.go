package topology

import (
	"os"
	"regexp"
	"strings"
)

var variable = regexp.MustCompile(`\$(?:\$|([A-Za-z_]\w*)|\{([A-Za-z_]\w*)(?:(:?)[-=]([^}]*))?\})`)

// expand replaces $NAME, ${NAME} and ${NAME:=default} from the environment, and
// $$ by $. As in containerlab, one that has no value is left for the shell.
func expand(text string) string {
	return variable.ReplaceAllStringFunc(text, func(whole string) string {
		if whole == "$$" {
			return "$"
		}
		match := variable.FindStringSubmatch(whole)
		value, set := os.LookupEnv(match[1] + match[2])
		emptyIsUnset, hasDefault := match[3] != "", strings.ContainsAny(whole, "-=")
		switch {
		case set && (value != "" || !emptyIsUnset):
			return value
		case hasDefault:
			return match[4]
		}
		return whole
	})
}

// expand replaces the variables in the settings, as they apply to a node.
func (s *settings) expand(node string) {
	in := func(text string) string { return strings.ReplaceAll(expand(text), "__clabNodeName__", node) }
	s.Kind, s.Group, s.Image = in(s.Kind), in(s.Group), in(s.Image)
	for _, list := range [][]string{s.Binds, s.Exec} {
		for i, text := range list {
			list[i] = in(text)
		}
	}
	for _, values := range []map[string]string{s.Env, s.Sysctls, s.Labels} {
		for key, text := range values {
			values[key] = in(text)
		}
	}
}
