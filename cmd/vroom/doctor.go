package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/vroom-net/vroom/internal/doctor"
)

func init() { register(newDoctorCommand) }

func newDoctorCommand(a *app) *cobra.Command {
	var criuRoot string
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Say what this host can and cannot do, and the fix",
		Long: `Try each feature that vroom uses, in namespaces that are thrown away.

The exit status is 1 if routers could not run or move here. A warning names
something that they can do without.`,
		Example: "  vroom doctor\n  vroom doctor -o json",
		Args:    exactly(),
		RunE: func(cmd *cobra.Command, _ []string) error {
			var spares []string
			if !cmd.Flags().Changed("criu-root") {
				spares = []string{a.cache().LatestCRIU()}
			}
			findings := doctor.Run(cmd.Context(), doctor.Checks(a.cache(), criuRoot, spares...))
			var failed []string
			for _, f := range findings {
				if f.Status == doctor.Failed {
					failed = append(failed, f.Name)
				}
			}
			err := a.report(findings, func(w io.Writer) { printFindings(w, findings) })
			if len(failed) > 0 {
				return fmt.Errorf("this host lacks %s", strings.Join(failed, ", "))
			}
			return err
		},
	}
	cmd.Flags().StringVar(&criuRoot, "criu-root", "", "the `folder` of the CRIU to try, or \"\" for the one on PATH (default: that, then the one that vroom setup built)")
	return a.reporting(cmd)
}

func printFindings(w io.Writer, findings []doctor.Finding) {
	for _, f := range findings {
		fmt.Fprintln(w, strings.TrimSpace(fmt.Sprintf("%-8s %-16s %s", f.Status, f.Name, f.Detail)))
		if f.Lost != "" {
			fmt.Fprintf(w, "%26slost: %s\n%26sfix:  %s\n", "", f.Lost, "", f.Fix)
		}
	}
}
