package discover

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/vroom-net/vroom/internal/atomicfile"
	"github.com/vroom-net/vroom/internal/yamlfile"
)

// Use makes a context the current one in the file, and changes no other line.
func (c Choice) Use(name string) error {
	c.Context = name
	if _, err := c.Current(); err != nil {
		return err
	}
	if c.file() == "" {
		return fmt.Errorf(`there is no file of hosts to keep the choice in; run "export VROOM_CONTEXT=%s"`, name)
	}
	if err := setCurrent(c.file(), name); err != nil {
		return fmt.Errorf("cannot set current_context in %s: %w", c.file(), err)
	}
	return nil
}

var (
	currentLine = regexp.MustCompile(`(?m)^current_context *:[^#\n]*?( +#.*)?$`)
	firstKey    = regexp.MustCompile(`(?m)^\w+ *:`)
)

func setCurrent(path, name string) error {
	// The file may be a link into a folder of dotfiles.
	path, err := filepath.EvalSymlinks(path)
	if err != nil {
		return err
	}
	info, err := os.Stat(path)
	if err != nil {
		return err
	}
	old, err := yamlfile.ReadText(path)
	if err != nil {
		return err
	}
	value, err := yaml.Marshal(name)
	if err != nil {
		return err
	}
	text, line := string(old), "current_context: "+strings.TrimSpace(string(value))
	if currentLine.MatchString(text) {
		text = currentLine.ReplaceAllString(text, line+"$1")
	} else if at := firstKey.FindStringIndex(text); at != nil {
		text = text[:at[0]] + line + "\n" + text[at[0]:]
	}
	var check struct {
		Current string `yaml:"current_context"`
	}
	if yaml.Unmarshal([]byte(text), &check) != nil || check.Current != name {
		return errors.New("its keys do not each begin a line; set it yourself")
	}
	return atomicfile.Write(path, []byte(text), info.Mode().Perm())
}
