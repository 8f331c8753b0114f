package graphfile

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// maxName leaves room for what is added to a name, within a host name's 63.
const maxName = 40

// These letters are not a plain one with an accent.
var letters = strings.NewReplacer("ø", "o", "æ", "ae", "ß", "ss", "ł", "l", "đ", "d", "ð", "d", "þ", "th", "ı", "i")

// firstName makes a name of the first text that has letters or digits.
func firstName(texts ...string) string {
	for _, text := range texts {
		plain := strings.Map(func(r rune) rune {
			switch {
			case 'a' <= r && r <= 'z', '0' <= r && r <= '9':
				return r
			case unicode.Is(unicode.Mn, r):
				return -1
			}
			return ' '
		}, letters.Replace(strings.ToLower(norm.NFKD.String(text))))
		if name := strings.Join(strings.Fields(plain), "-"); name != "" {
			return strings.TrimRight(name[:min(len(name), maxName)], "-")
		}
	}
	return ""
}

func (r *reader) nameNodes(nodes []*value) {
	// A name belongs to the first node that is labelled so.
	owner := map[string]int{}
	for i, v := range nodes {
		name := firstName(r.Nodes[i].Label, v.get("id").String(), strconv.Itoa(i))
		if _, err := strconv.Atoi(name); err == nil {
			name = "n" + name
		}
		r.Nodes[i].Name = name
		if _, taken := owner[name]; !taken {
			owner[name] = i
		}
	}
	repeats := map[string]int{}
	for i, v := range nodes {
		n := &r.Nodes[i]
		base := n.Name
		if owner[base] == i {
			continue
		}
		for taken := true; taken; _, taken = owner[n.Name] {
			repeats[base]++
			n.Name = fmt.Sprintf("%s-%d", base, repeats[base]+1)
		}
		owner[n.Name] = i
		r.note(v, "the node on line %d is %s already, so this one is %s", nodes[owner[base]].line, base, n.Name)
	}
}
