package suggest

import "testing"

func TestOrList(t *testing.T) {
	known := []string{"r1", "migrate", "routers", "routes"}
	for word, want := range map[string]string{
		"migarte": `; did you mean "migrate"?`,
		"Routers": `; did you mean "routers"?`,
		"rutes":   `; did you mean "routes"?`,
		"R1":      `; did you mean "r1"?`,
		"r9":      "; choose from r1, migrate, routers, routes",
		"banana":  "; choose from r1, migrate, routers, routes",
	} {
		if got := OrList(word, known); got != want {
			t.Errorf("%s: got %q, want %q", word, got, want)
		}
	}
}
