package main

import (
	"bytes"
	"encoding/json"
	"os"
	"strings"
	"testing"
	"time"
)

func TestCertificatesAreMadeListedAndRenewed(t *testing.T) {
	t.Chdir(t.TempDir())
	do := func(line string) string {
		t.Helper()
		got := vroom(t.Context(), line)
		if got.Status != 0 {
			t.Fatalf("%s: %+v", line, got)
		}
		return got.Stdout
	}
	read := func(name string) []byte {
		content, _ := os.ReadFile("pki/" + name)
		return content
	}
	do("pki init")
	do("pki issue h1 --role agent")
	do("pki issue noc --role viewer")
	cert, key := read("h1.pem"), read("h1.key")
	if got := vroom(t.Context(), "pki issue h1 --role viewer"); got.Status != 1 || !strings.Contains(got.Stderr, "vroom pki renew") {
		t.Errorf("got %+v", got)
	}
	do("pki renew h1 noc")
	if bytes.Equal(cert, read("h1.pem")) || len(key) == 0 || !bytes.Equal(key, read("h1.key")) {
		t.Error("renewing must change the certificate and keep the key")
	}
	var listed []struct {
		Name, Role string
		Expires    time.Time
	}
	if err := json.Unmarshal([]byte(do("pki list -o json")), &listed); err != nil || len(listed) != 2 ||
		listed[0].Role != "agent" || listed[1].Role != "viewer" || time.Until(listed[1].Expires) < 729*24*time.Hour {
		t.Errorf("listed %+v, %v", listed, err)
	}
	if got := vroom(t.Context(), "pki renew nocc"); got.Status != 1 || !strings.Contains(got.Stderr, `did you mean "noc"?`) {
		t.Errorf("got %+v", got)
	}
}
