package yamlfile

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

type port struct {
	Name string
	MTU  uint16 `yaml:"mtu"`
}

type sample struct {
	Version int
	Name    string
	Ports   []port
	Labels  map[string]string
}

func write(t testing.TB, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "f.yaml")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestHowAFileWasSavedChangesNothing(t *testing.T) {
	const text = "name: Zürich\nports:\n  - name: 010\n    mtu: 1500\n"
	want := sample{Name: "Zürich", Ports: []port{{"010", 1500}}}
	forms := map[string]string{
		"BOM":             "\ufeff" + text,
		"CRLF":            strings.ReplaceAll(text, "\n", " \r\n"),
		"CR":              strings.ReplaceAll(text, "\n", "\r"),
		"no-break spaces": strings.ReplaceAll(text, " ", "\u00a0"),
		"quoted number":   strings.Replace(text, "1500", `"1500"`, 1),
		"document marks":  "---\n" + text + "---\n",
	}
	for name, e := range map[string]encoding.Encoding{
		"UTF-16LE":         unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":         unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16LE, no BOM": unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		"UTF-32LE":         utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
	} {
		forms[name], _ = e.NewEncoder().String(text)
	}
	for name, content := range forms {
		var got sample
		if err := Load(write(t, content), &got); err != nil || !cmp.Equal(got, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
}

func TestErrorsNameTheLineAndTheCause(t *testing.T) {
	bomb := "a0: &a0 [x, x, x, x, x, x, x, x, x, x]\n"
	for i := 1; i < 12; i++ {
		bomb += fmt.Sprintf("a%d: &a%[1]d [%s]\n", i, strings.Repeat(fmt.Sprintf("*a%d, ", i-1), 10))
	}
	var keys strings.Builder
	for i := range maxKeys + 1 {
		fmt.Fprintf(&keys, "k%d: x\n", i)
	}
	longText := "a: &a " + strings.Repeat("x", 1<<20) + "\nb: [" + strings.Repeat("*a, ", 100) + "]"
	for content, want := range map[string]string{
		keys.String():                           `more keys in one place than the limit of 4096`,
		longText:                                `f.yaml:2: more values than the limit`,
		"[" + strings.Repeat("a,", maxValues+1): `f.yaml has more values than the limit`,
		"name: a\nprots: []":                    `f.yaml:2: unknown key "prots"; did you mean "ports"?`,
		"ports:\n- speed: 1":                    `f.yaml:2: unknown key "speed"; choose from mtu, name`,
		"ports:\n- mtu: jumbo":                  `f.yaml:2: mtu must be a whole number`,
		"ports:\n- mtu: 1.500":                  `not "1.500"`,
		"ports:\n- mtu: 01500":                  `not "01500"`,
		"ports:\n- mtu: 70000":                  `in range, not "70000"`,
		"ports:\n-\n- mtu: 1":                   `f.yaml:2: ports has an empty item`,
		"ports: eth1":                           `f.yaml:1: ports must be a list, not "eth1"`,
		"name: [a]":                             `name must be a single value, not a list`,
		"just words":                            `the file must be keys and values`,
		"name: a\n\nname: b":                    `f.yaml:3: "name" is already set on line 1`,
		"labels:\n\ta: b":                       `f.yaml:2: YAML cannot be indented with tabs`,
		"name: a\nports: [\n":                   `not valid YAML`,
		"name: a\n---\nname: b":                 `f.yaml:2: a second document`,
		"```yaml\nname: a\n```":                 "f.yaml:1: remove the ``` lines",
		"# nothing\n":                           `f.yaml is empty`,
		"ports: []\nname: Z\xfcrich":            `f.yaml:2: the text is not UTF-8`,
		"\x7fELF\x02\x00\x00":                   `is not a text file`,
		"version: 2\nfuture: x":                 `f.yaml:1: the file has version 2`,
		"labels: &a {x: *a}":                    `nested deeper`,
		strings.Repeat("[", 1<<16):              `not valid YAML`,
		strings.Repeat("#", maxSize) + "#":      `larger than the limit of 4 MiB`,
		bomb:                                    `more values than the limit`,
	} {
		file, err := Read(write(t, content))
		if err == nil {
			err = file.DecodeVersion(1, new(sample))
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %s", content, err, want)
		}
	}
}

func TestPlacesFollowAliasesAndMerges(t *testing.T) {
	file, err := Read(write(t, "base: &base\n  mtu: 9000\n  name: x\nports:\n  - <<: *base\n    name: eth1\n"))
	if err != nil {
		t.Fatal(err)
	}
	var got sample
	if err := file.DecodeKnown(&got); err != nil || !slices.Equal(got.Ports, []port{{"eth1", 9000}}) {
		t.Errorf("got %+v, %v", got, err)
	}
	item := file.Key("ports").Index(0)
	if keys := item.Keys(); !slices.Equal(keys, []string{"name", "mtu"}) {
		t.Errorf("the keys are %v", keys)
	}
	for key, want := range map[string]string{"mtu": ":2: x", "name": ":6: x", "absent": ":5: x"} {
		if err := item.Key(key).Errorf("x"); !strings.HasSuffix(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", key, err, want)
		}
	}
}

func TestADaemonGetsPlainText(t *testing.T) {
	for content, want := range map[string]string{
		"\ufeffrouter\u00a0ospf\r\n\u00a0network\u200b 10.0.0.0/8\r\n": "router ospf\n network 10.0.0.0/8\n",
		"\xff\xfeo\x00k\x00\r\x00\n\x00":                               "ok\n",
		// Not UTF-8, so these are halves of other characters.
		"description \xb4\xc2\xa0\r\n": "description \xb4\xc2\xa0\n",
	} {
		if got, err := ReadText(write(t, content)); string(got) != want {
			t.Errorf("%q: got %q, %v", content, got, err)
		}
	}
}

func FuzzLoad(f *testing.F) {
	f.Add("version: 1\nname: a\nports:\n  - &p {name: eth1, mtu: \"9000\"}\n  - {<<: [*p], name: b}\nlabels: {a: !!str b}\n")
	f.Add("\xff\xfea\x00:\x00 \x00[\x00")
	f.Add("? [a]\n: b\n---\n- |\n\tx")
	path := write(f, "")
	f.Fuzz(func(t *testing.T, content string) {
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		if err := Load(path, new(sample)); err != nil && !strings.Contains(err.Error(), path) {
			t.Errorf("the error does not name the file: %v", err)
		}
	})
}
