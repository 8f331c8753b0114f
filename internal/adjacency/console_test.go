package adjacency

import (
	"bytes"
	"context"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/fstest"
	"time"
)

// script has, for each socket, all that its daemon says.
type script struct{ fstest.MapFS }

func (script) Clock() (time.Duration, error) { return 0, nil }

func (s script) Talk(_ context.Context, socket string, f func(io.ReadWriter) error) error {
	said, err := s.ReadFile(socket)
	if err != nil {
		return err
	}
	return f(struct {
		io.Reader
		io.Writer
	}{bytes.NewReader(said), io.Discard})
}

func TestWhatCannotBeReadIsABlindSpot(t *testing.T) {
	router := script{fstest.MapFS{
		"run/frr/ripd.vty":    {},
		"run/frr/ospfd-2.vty": {},
		"run/bird/bird.ctl": {Data: []byte(strings.Join([]string{
			"0001 BIRD 2.17.1 ready.",
			"0000 ",
			"1011-Current server time is 100.000",
			"0013 Daemon is up and running",
			"2002-Name Proto Table State Since Info",
			"1002-device1 Device --- up 1.000",
			"1002-babel1 Babel --- up 1.000",
			"1002-rip4 RIP master4 up 1.000",
			"1002-rip6 RIP master6 up 1.000",
			"0000 \n",
		}, "\n"))},
	}}
	for daemon, want := range map[string][]string{
		"frr":  {"the neighbours of ripd are not read", "the neighbours of ospfd-2 are not read"},
		"bird": {"the neighbours of Babel are not read", "the neighbours of RIP are not read"},
	} {
		if r, err := Query(t.Context(), daemon, router); err != nil || len(r.Unread) > 0 || !slices.Equal(r.BlindSpots, want) {
			t.Errorf("%s: got %+v, %v", daemon, r, err)
		}
	}
}
