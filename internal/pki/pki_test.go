package pki

import (
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"io"
	"log/slog"
	"os"
	"strings"
	"testing"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// meet returns who the server takes the client for.
func meet(t *testing.T, server, client *tls.Config) (Identity, error) {
	t.Helper()
	listener := must(tls.Listen("tcp", "127.0.0.1:0", server))
	defer listener.Close()
	dialed := make(chan error)
	go func() {
		conn, err := tls.Dial("tcp", listener.Addr().String(), client)
		if err == nil {
			_, err = io.ReadAll(conn)
			conn.Close()
		}
		dialed <- err
	}()
	conn := must(listener.Accept()).(*tls.Conn)
	err := conn.Handshake()
	conn.Close()
	if err := errors.Join(err, <-dialed); err != nil {
		return Identity{}, err
	}
	return Identify(conn.ConnectionState().PeerCertificates[0])
}

func TestMutualTLS(t *testing.T) {
	dir := t.TempDir()
	if err := must(NewAuthority("ours")).Save(dir); err != nil {
		t.Fatal(err)
	}
	ours := must(LoadAuthority(dir))
	h1, noc := must(ours.Issue(dir, "h1", Agent)), must(ours.Issue(dir, "noc", Operator))
	stranger := must(must(NewAuthority("theirs")).Issue(t.TempDir(), "noc", Operator))
	stranger.CA = noc.CA
	server := must(h1.Keep("h1", slog.New(slog.DiscardHandler))).Server()

	if who, err := meet(t, server, must(noc.Client("h1"))); err != nil || who != (Identity{"noc", Operator}) {
		t.Errorf("an operator is taken for %v, %v", who, err)
	}
	anonymous, old := must(noc.Client("h1")), must(noc.Client("h1"))
	anonymous.Certificates = nil
	old.MinVersion, old.MaxVersion = tls.VersionTLS12, tls.VersionTLS12
	for name, client := range map[string]*tls.Config{
		"no certificate": anonymous, "TLS 1.2": old, "another authority": must(stranger.Client("h1")), "another host": must(noc.Client("h2")),
	} {
		if _, err := meet(t, server, client); err == nil {
			t.Errorf("%s was accepted", name)
		}
	}
	if _, err := meet(t, must(noc.loadUnexpired()).server(), must(h1.Client("noc"))); err == nil {
		t.Error("an operator passed for an agent")
	}
	if mode := must(os.Stat(h1.Key)).Mode().Perm(); mode != 0o600 {
		t.Errorf("the key has mode %o", mode)
	}
}

func TestAuthorityIsNeverOverwritten(t *testing.T) {
	dir, authority := t.TempDir(), must(NewAuthority("ours"))
	if err := authority.Save(dir); err != nil {
		t.Fatal(err)
	}
	if err := must(NewAuthority("new")).Save(dir); err == nil {
		t.Error("a second authority was saved")
	}
	for _, name := range []string{"ca", "", "../h1", "a b", strings.Repeat("a", 64)} {
		if _, err := authority.Issue(dir, name, Agent); err == nil {
			t.Errorf("issued %q", name)
		}
	}
	if !must(LoadAuthority(dir)).cert.Equal(authority.cert) {
		t.Error("the authority changed")
	}
}

func TestIdentifyNeedsExactlyOneRole(t *testing.T) {
	for units, want := range map[string]Role{"network viewer": Viewer, "network": "", "viewer agent": ""} {
		who, err := Identify(&x509.Certificate{Subject: pkix.Name{CommonName: "noc", OrganizationalUnit: strings.Fields(units)}})
		if who.Role != want || (err != nil) != (want == "") {
			t.Errorf("%s: got %v, %v", units, who, err)
		}
	}
}
