package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/vroom-net/vroom/internal/suggest"
)

// usageError is a mistake in the command line.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

func flagError(cmd *cobra.Command, err error) error {
	if invalid, ok := errors.AsType[*pflag.InvalidValueError](err); ok {
		// The library's own words for these are Go's.
		flag := invalid.GetFlag()
		if want := map[string]string{"int": "a whole number", "duration": "a duration with its unit, such as 300ms"}[flag.Value.Type()]; want != "" {
			return usagef("--%s takes %s, not %q", flag.Name, want, invalid.GetValue())
		}
	}
	unknown, ok := errors.AsType[*pflag.NotExistError](err)
	if !ok {
		return usageError{err}
	}
	if strings.Contains(cmd.Use, " -- ") {
		return usagef("%w; put -- before the command, as in %q", err, synopsis(cmd))
	}
	var known []string
	cmd.Flags().VisitAll(func(f *pflag.Flag) { known = append(known, "--"+f.Name) })
	return usagef("%w%s", err, suggest.Hint("--"+unknown.GetSpecifiedName(), known))
}

func synopsis(cmd *cobra.Command) string { return strings.TrimSuffix(cmd.UseLine(), " [flags]") }

// group returns a command that only holds others.
func group(use, short string, children ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{
		Use:   use,
		Short: short,
		Args:  cobra.ArbitraryArgs,
		// A mistyped command is the news, not the flags that follow it.
		FParseErrWhitelist: cobra.FParseErrWhitelist{UnknownFlags: true},
		RunE: func(cmd *cobra.Command, args []string) error {
			if len(args) == 0 {
				fmt.Fprint(cmd.ErrOrStderr(), cmd.UsageString())
				return exitError(2)
			}
			return unknownCommand(cmd, args[0])
		},
	}
	cmd.AddCommand(children...)
	return cmd
}

func unknownCommand(parent *cobra.Command, name string) error {
	var known []string
	for _, child := range parent.Commands() {
		if child.IsAvailableCommand() {
			known = append(known, child.Name())
		}
	}
	return usagef("unknown command %q%s", name, suggest.OrList(name, known))
}

// illustrate gives each group without examples the first of each of its commands.
func illustrate(cmd *cobra.Command) {
	var lines []string
	for _, child := range cmd.Commands() {
		illustrate(child)
		own := strings.Split(child.Example, "\n")
		if i := slices.IndexFunc(own, func(line string) bool { return strings.Contains(line, child.CommandPath()) }); i >= 0 && !child.Hidden {
			lines = append(lines, own[i])
		}
	}
	cmd.Example = cmp.Or(cmd.Example, strings.Join(lines, "\n"))
}

// exactly requires the named arguments and no others.
func exactly(names ...string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) < len(names) {
			return usagef("%s needs %s", cmd.CommandPath(), strings.Join(names[len(args):], " and "))
		}
		if len(args) > len(names) {
			return usagef("unexpected argument %q; the form is %q", args[len(names)], synopsis(cmd))
		}
		return nil
	}
}

// nameAndCommand requires the arguments NAME -- CMD [ARG]...
func nameAndCommand(name string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) < 2 || cmd.ArgsLenAtDash() > 1 || cmd.ArgsLenAtDash() == 0 {
			return usagef("%s needs %s, then --, then a command", cmd.CommandPath(), name)
		}
		return nil
	}
}
