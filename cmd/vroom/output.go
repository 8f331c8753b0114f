package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"
)

// format is the value of --output.
type format string

func (f *format) String() string { return string(*f) }
func (f *format) Type() string   { return "format" }

func (f *format) Set(value string) error {
	if value != "text" && value != "json" {
		return errors.New("use text or json")
	}
	*f = format(value)
	return nil
}

// reporting gives a command the flag that report obeys.
func (a *app) reporting(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().VarP(&a.format, "output", "o", "text or json")
	return cmd
}

// report prints a result: as JSON, or else through text, in which tabs
// separate columns.
func (a *app) report(result any, text func(w io.Writer)) error {
	if a.format == "json" {
		encoder := json.NewEncoder(a.stdout)
		encoder.SetIndent("", "  ")
		encoder.SetEscapeHTML(false)
		return encoder.Encode(result)
	}
	w := tabwriter.NewWriter(a.stdout, 0, 0, 2, ' ', 0)
	text(w)
	return w.Flush()
}

// row writes one line of a table, with a dash for an empty cell.
func row(w io.Writer, cells ...any) {
	texts := make([]string, len(cells))
	for i, cell := range cells {
		if texts[i] = fmt.Sprint(cell); texts[i] == "" {
			texts[i] = "-"
		}
	}
	fmt.Fprintln(w, strings.Join(texts, "\t"))
}

// each converts a list. The result is never nil, which JSON would print as null.
func each[From, To any](items []From, convert func(From) To) []To {
	converted := make([]To, len(items))
	for i, item := range items {
		converted[i] = convert(item)
	}
	return converted
}

// list is items, but never nil.
func list[T any](items []T) []T { return append([]T{}, items...) }

// millis is a duration that is a number in JSON, and has its unit in text.
type millis float64

func toMillis(d time.Duration) millis { return millis(d.Microseconds()) / 1000 }

func (m millis) String() string {
	switch {
	case m >= 1000:
		return fmt.Sprintf("%.2f s", float64(m)/1000)
	case m >= 10 || m == 0:
		return fmt.Sprintf("%.0f ms", float64(m))
	default:
		return fmt.Sprintf("%.1f ms", float64(m))
	}
}

// orNone prints a duration for which zero means that there is none.
func (m millis) orNone() string {
	if m == 0 {
		return "-"
	}
	return m.String()
}

// size is a count of bytes that is a number in JSON, and has its unit in text.
type size uint64

func (s size) String() string {
	switch {
	case s >= 1e9:
		return fmt.Sprintf("%.2f GB", float64(s)/1e9)
	case s >= 1e6:
		return fmt.Sprintf("%.1f MB", float64(s)/1e6)
	case s >= 1e3:
		return fmt.Sprintf("%.0f kB", float64(s)/1e3)
	default:
		return fmt.Sprintf("%d B", uint64(s))
	}
}

// terminal returns the descriptor behind a stream, if that is a terminal.
func terminal(stream any) (fd int, ok bool) {
	f, ok := stream.(*os.File)
	if !ok {
		return 0, false
	}
	return int(f.Fd()), term.IsTerminal(int(f.Fd()))
}
