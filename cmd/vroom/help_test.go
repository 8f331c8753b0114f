package main

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

// allCommands lists the commands that the help shows.
func allCommands() []*cobra.Command {
	all := []*cobra.Command{newRoot(&app{})}
	for i := 0; i < len(all); i++ {
		all = append(all, slices.DeleteFunc(slices.Clone(all[i].Commands()), func(cmd *cobra.Command) bool { return cmd.Hidden })...)
	}
	return all
}

func TestEveryCommandHasHelp(t *testing.T) {
	for _, cmd := range allCommands() {
		got := vroom(t.Context(), strings.TrimPrefix(cmd.CommandPath(), "vroom")+" --help")
		_, examples, _ := strings.Cut(got.Stdout, "\nExamples:\n")
		if got.Status != 0 || cmd.Short == "" || !strings.Contains(examples, cmd.Example) || !strings.Contains(cmd.Example, cmd.CommandPath()) {
			t.Errorf("%s lacks a summary or an example: %+v", cmd.CommandPath(), got)
		}
		if cmd.Parent() == cmd.Root() && cmd.GroupID == "" && cmd.Name() != "version" {
			t.Errorf("%s is in none of the topics", cmd.CommandPath())
		}
	}
}

var (
	// An invocation ends where the shell would end it.
	invocation = regexp.MustCompile(`(?:^|[\s(])vroom((?: +(?:'[^']*'|"[^"]*"|[^\s'"|&;<>#)]+))+)`)
	shellWord  = regexp.MustCompile(`'[^']*'|"[^"]*"|\S+`)
)

// parseExample does all that running a line does, short of the command's work.
func parseExample(line string) error {
	args := shellWord.FindAllString(line, -1)
	for i := range args {
		args[i] = strings.Trim(args[i], `'"`)
	}
	root := newRoot(&app{})
	root.InitDefaultCompletionCmd()
	cmd, args, err := root.Find(args)
	if err != nil {
		return err
	}
	if err := cmd.ParseFlags(args); err != nil {
		return err
	}
	if cmd.FParseErrWhitelist.UnknownFlags {
		return usagef("%s only holds other commands", cmd.CommandPath())
	}
	return cmd.ValidateArgs(cmd.Flags().Args())
}

func TestExamplesUseWhatExists(t *testing.T) {
	for _, cmd := range allCommands() {
		found := invocation.FindAllStringSubmatch(strings.ReplaceAll(cmd.Example, "\\\n", ""), -1)
		if len(found) == 0 {
			t.Errorf("%s: no example runs vroom", cmd.CommandPath())
		}
		for _, match := range found {
			if err := parseExample(match[1]); err != nil {
				t.Errorf("%s: vroom%s: %v", cmd.CommandPath(), match[1], err)
			}
		}
	}
	for _, wrong := range []string{"get ruoters", "migrate r1 --too h2", "migrate r1 h2", "migrate r1 --max-freeze 300"} {
		if parseExample(wrong) == nil {
			t.Errorf("vroom %s passes", wrong)
		}
	}
}
