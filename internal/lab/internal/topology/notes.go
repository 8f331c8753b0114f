package topology

import (
	"fmt"
	"slices"
	"strings"

	"github.com/vroom-net/vroom/internal/suggest"
	"github.com/vroom-net/vroom/internal/yamlfile"
)

// remarks keeps each text once, however many nodes share its cause.
type remarks struct {
	texts []string
	// first is the whole note, for the first place that gave the text.
	first  map[string]string
	places map[string]int
	seen   map[string]bool
}

func (r *remarks) note(at yamlfile.Node, format string, args ...any) {
	text := fmt.Sprintf(format, args...)
	whole := at.Errorf("%s", text).Error()
	if r.seen == nil {
		r.first, r.places, r.seen = map[string]string{}, map[string]int{}, map[string]bool{}
	}
	if r.seen[whole] {
		return
	}
	r.seen[whole] = true
	if r.places[text]++; r.places[text] == 1 {
		r.texts, r.first[text] = append(r.texts, text), whole
	}
}

func (r *remarks) noteOthers(at yamlfile.Node, supported ...string) {
	for _, key := range at.Keys() {
		if !slices.Contains(supported, key) && !strings.HasPrefix(key, "x-") {
			r.note(at.Key(key), "%q is not supported, and is ignored%s", key, suggest.Hint(key, supported))
		}
	}
}

func (r *remarks) notes() (notes []string) {
	for _, text := range r.texts {
		note := r.first[text]
		if r.places[text] > 1 {
			note += fmt.Sprintf(" (on %d lines)", r.places[text])
		}
		notes = append(notes, note)
	}
	return notes
}
