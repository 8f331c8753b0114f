package traffic

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/vroom-net/vroom/fleet/internal/model"
)

func load(t *testing.T, text string) ([]Matrix, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "traffic.csv")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return Load(path, Format{Zone: time.UTC, Routers: []string{"a", "b"}, Start: time.Date(2026, time.March, 1, 0, 0, 0, 0, time.UTC)})
}

func describe(matrices []Matrix) string {
	var b strings.Builder
	for _, m := range matrices {
		fmt.Fprint(&b, m.Time.UTC().Format("Jan 2 15:04"))
		for _, d := range m.Demands {
			if d.Rate > 0 {
				fmt.Fprintf(&b, " %s>%s %g", d.From, d.To, d.Rate)
			}
		}
		b.WriteString(". ")
	}
	return b.String()
}

func TestLayoutsAndHabitsGiveTheSameMatrices(t *testing.T) {
	const want = "Mar 1 00:00 a>b 2000 b>a 1.5. Mar 1 00:05 a>b 3. "
	for name, text := range map[string]string{
		"demands":  "time,from,to,rate\n2026-03-01T00:05:00Z,a,b,3\n2026-03-01 00:00,a,b,2k\n2026-02-28T18:00-06:00,b,a,1.5\n",
		"squares":  "time,from,a,b\n2026-03-01,a,,2e3\n2026-03-01,b,1.5,\n1772323500,a,0,3",
		"lines":    "# a comment\n0 2000  1.5 0\n\n0 3 0 0\n",
		"timed":    "2026-03-01 00:00,0,2000,1.5,0\r2026-03-01 00:05,0,3,0,0\r",
		"european": "\ufeffsep=;\r\nMarch;;;\r\n;;;\r\nRate;Source;Target;Time\r\n2000;\"a\";b;2026-03-01\r\n1,5; b ;a;2026-03-01;\r\n3;a;b;2026/03/01 00:05:00\r\n",
	} {
		if matrices, err := load(t, text); err != nil || describe(matrices) != want {
			t.Errorf("%s: %s%v", name, describe(matrices), err)
		}
	}
}

func TestErrorsNameTheLineAndTheCause(t *testing.T) {
	const header = "time,from,to,rate\n"
	for text, want := range map[string]string{
		"":                                         "has no traffic in it",
		header:                                     "has no traffic in it",
		"from,to\na,b":                             ":1: the header has from and to, but no column named rate",
		"title\nfrom,to,rate,rate":                 `:2: the header has "rate" twice`,
		header + "03/01/2026,a,b,1":                `:2: "03/01/2026" is no time`,
		header + "2026-03-01,a,b,-1":               `"-1" is no rate`,
		header + "2026-03-01,a,b,NaN":              `"NaN" is no rate`,
		header + "2026-03-01,a,b,":                 `"" is no rate`,
		header + "2026-03-01,a,b,1,000":            "must not have a comma",
		header + `2026-03-01,a,b,"1,000"`:          "separator of thousands",
		"from;to;rate\na;b;1.000":                  "separator of thousands",
		"from,to,rate\na,b,1\na,b,2":               ":3: the traffic from a to b is given twice",
		"1 2 3 4 5 6 7 8 9":                        "a matrix of 3 routers, and the fleet has 2",
		"1 2 3\n1 2 3 4":                           ":1: the line is neither a header",
		"1 2 3 4\n1 2 3":                           ":2: the line is neither a header",
		"PK\x03\x04":                               "save it as CSV",
		"\x1f\x8b\x08\x00\x00\x00\x00\x00\x00\x03": "unexpected EOF",
	} {
		if _, err := load(t, text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func TestPick(t *testing.T) {
	matrices, err := load(t, "0 1 0 0\n0 9 0 0\n0 2 0 0")
	if err != nil {
		t.Fatal(err)
	}
	for at, want := range map[string]int{"": 1, "3": 2, "2026-03-01 00:04": 0, "2026-03-01 00:05": 1, "2027-01-01": 2, "4": -1, "2020-01-01": -1, "noon": -1} {
		if got, err := Pick(matrices, at, time.UTC); (err != nil) != (want < 0) || err == nil && got != want {
			t.Errorf("at %q: %d, %v; want %d", at, got, err, want)
		}
	}
}

func TestDemandsSplitOverPathsOfEqualCost(t *testing.T) {
	s := &model.State{
		Routers: []model.Router{{Name: "a", Cables: make([]model.Cable, 2)}, {Name: "b"}, {Name: "c"}, {Name: "d", Attachments: make([]model.Attachment, 1)}, {Name: "e"}},
		Wires:   []model.Wire{{A: "a", B: "b"}, {A: "d", B: "b"}, {A: "a", B: "d", Metric: 2}, {A: "a", B: "c", Metric: 2, AB: 99}, {A: "c", B: "d"}},
	}
	got, err := Apply(s, Matrix{Demands: []Demand{{From: "a", To: "d", Rate: 8}, {From: "a", To: "a", Rate: 2}}})
	if err != nil {
		t.Fatal(err)
	}
	w, r := got.Wires, got.Routers
	rates := fmt.Sprint(w[0].AB, w[1].BA, w[2].AB, w[3].AB, r[0].Traffic, r[1].Traffic, r[3].Traffic, r[0].Cables[1].In, r[0].Cables[1].Out, r[3].Attachments[0].Out)
	if want := "4 4 4 0 10 4 8 5 1 8"; rates != want {
		t.Errorf("got %s, want %s", rates, want)
	}
	for to, want := range map[string]string{"e": "no links between them", "x": `"x", which is not a router`} {
		if _, err := Apply(s, Matrix{Demands: []Demand{{From: "a", To: to, Rate: 1}}}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestAbilenesWeek(t *testing.T) {
	const path = "../../../../shared/data/abilene/AbileneTM.gz"
	if _, err := os.Stat(path); err != nil {
		t.Skip("no", path)
	}
	matrices, err := Load(path, Format{Unit: 800.0 / 300, Routers: strings.Fields("a b c d e f g h i j k l")})
	if err != nil || len(matrices) != 7*24*12 {
		t.Fatalf("%d matrices, %v", len(matrices), err)
	}
	if d := matrices[0].Demands[1]; d.From != "a" || d.To != "b" || math.Abs(d.Rate-522208) > 1 {
		t.Errorf("the second demand is %+v", d)
	}
}
