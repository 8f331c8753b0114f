package main

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// A shell waits for completions, so silent hosts get little time.
const completionTimeout = 500 * time.Millisecond

// complete teaches the shell a command's arguments and flags, and those of its
// children. It goes by the words of the help, such as ROUTER in a command's
// form and `host` in a flag's usage, so that a new command needs nothing more.
func (a *app) complete(cmd *cobra.Command) {
	if cmd.ValidArgsFunction == nil && !cmd.HasSubCommands() {
		cmd.ValidArgsFunction = a.completeArgument
	}
	flags := func(flag *pflag.Flag) {
		// It fails if the command has brought its own.
		_ = cmd.RegisterFlagCompletionFunc(flag.Name, func(cmd *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
			return a.completeFlag(cmd, flag, typed)
		})
	}
	cmd.Flags().VisitAll(flags)
	cmd.PersistentFlags().VisitAll(flags)
	for _, child := range cmd.Commands() {
		a.complete(child)
	}
}

// placeholders are the words that stand for a command's arguments.
func placeholders(cmd *cobra.Command) []string {
	words := strings.Fields(strings.NewReplacer("[", "", "]", "").Replace(cmd.Use))[1:]
	if i := slices.IndexFunc(words, func(word string) bool { return word[0] == '-' }); i >= 0 {
		words = words[:i]
	}
	if kind := map[string]string{"vroom delete router": "ROUTER", "vroom lab down": "LAB"}[cmd.CommandPath()]; kind != "" {
		return []string{kind}
	}
	return words
}

func (a *app) completeArgument(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
	words := placeholders(cmd)
	if len(words) == 0 {
		return nil, cobra.ShellCompDirectiveNoFileComp
	}
	kind, repeats := strings.CutSuffix(words[min(len(args), len(words)-1)], "...")
	switch {
	case repeats:
		return a.offer(cmd, kind, "", typed, args)
	case len(args) < len(words):
		return a.offer(cmd, kind, "", typed, nil)
	}
	return nil, cobra.ShellCompDirectiveNoFileComp
}

// flagKind is what a flag's value would be called in a command's form.
func flagKind(flag *pflag.Flag) string {
	word, _ := pflag.UnquoteUsage(flag)
	return cmp.Or(choices[flag.Name], strings.ToUpper(strings.TrimSuffix(word, "s")))
}

// choices are the values of the flags that have only a few.
var choices = map[string]string{
	"after":      "consolidate|rebalance",
	"daemons":    "frr|bird2|bird3",
	"dataplane":  "kernel|xdp",
	"log-format": "text|json",
	"log-level":  "debug|info|warn|error",
	"output":     "text|json",
	"role":       "agent|operator|viewer",
}

func (a *app) completeFlag(cmd *cobra.Command, flag *pflag.Flag, typed string) ([]string, cobra.ShellCompDirective) {
	before := ""
	if _, isList := flag.Value.(pflag.SliceValue); isList {
		before = typed[:strings.LastIndex(typed, ",")+1]
	}
	return a.offer(cmd, flagKind(flag), before, typed, strings.Split(before, ","))
}

// offer lists what can stand for a kind, such as HOST or FILE|diamond, after
// the text before it, and leaves out what is taken.
func (a *app) offer(cmd *cobra.Command, kind, before, typed string, taken []string) (offers []string, directive cobra.ShellCompDirective) {
	ctx, cancel := context.WithTimeout(cmd.Context(), completionTimeout)
	defer cancel()
	directive = cobra.ShellCompDirectiveNoFileComp
	for word := range strings.SplitSeq(kind, "|") {
		var found []string
		switch names := namers[word]; {
		case names != nil:
			found = names(ctx, a, cmd)
		case word == "FILE" || word == "ARCHIVE" || word == "SOURCE":
			directive = cobra.ShellCompDirectiveDefault
		case word == "FOLDER":
			directive = cobra.ShellCompDirectiveFilterDirs
		case word == strings.ToLower(word):
			found = []string{word}
		}
		for _, offer := range found {
			if name, _, _ := strings.Cut(offer, "\t"); strings.HasPrefix(before+name, typed) && !slices.Contains(taken, name) {
				offers = append(offers, before+offer)
			}
		}
	}
	return offers, directive
}
