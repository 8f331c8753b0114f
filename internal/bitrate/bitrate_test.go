package bitrate

import "testing"

func TestSet(t *testing.T) {
	for text, want := range map[string]Rate{"0": 0, "200M": 200 * Mbit, "1Gbit": Gbit, "2.5 Gbit/s": 2500 * Mbit, "100mbps": 100 * Mbit, "64000": 64 * Kbit} {
		var got, again Rate
		if err := got.Set(text); err != nil || got != want {
			t.Errorf("%s: got %v, %v", text, got, err)
		}
		if err := again.Set(got.String()); err != nil || again != want {
			t.Errorf("%s does not survive printing as %s", text, got)
		}
	}
	for _, text := range []string{"", "200", "200MB", "1,5G", "-1M", "fast", "1e9", "99999999999G"} {
		if err := new(Rate).Set(text); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}
