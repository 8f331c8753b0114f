// Package pkitest is somebody else's certificate authority, for tests.
package pkitest

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"os"
	"testing"
	"time"

	"github.com/vroom-net/vroom/internal/pki"
)

// Authority is a root, or an intermediate below one.
type Authority struct {
	t    *testing.T
	cert *x509.Certificate
	key  ed25519.PrivateKey
	// root and chain are PEM.
	root, chain []byte
}

// New makes a root.
func New(t *testing.T) *Authority {
	t.Helper()
	a := (&Authority{t: t}).sign(authorityTemplate("Example root", time.Now().Add(time.Hour)))
	a.root, a.chain = a.chain, nil
	return a
}

// Intermediate makes an authority below this one.
func (a *Authority) Intermediate(expires time.Time) *Authority {
	return a.sign(authorityTemplate("Example issuer", expires))
}

func authorityTemplate(name string, expires time.Time) *x509.Certificate {
	return &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, NotAfter: expires, IsCA: true, BasicConstraintsValid: true, KeyUsage: x509.KeyUsageCertSign,
	}
}

// Issue writes a party's files to a new folder. Edits change the certificate
// before it is signed.
func (a *Authority) Issue(name string, role pki.Role, edits ...func(*x509.Certificate)) pki.Files {
	a.t.Helper()
	template := &x509.Certificate{
		Subject:     pkix.Name{CommonName: name, Organization: []string{"Example"}, OrganizationalUnit: []string{"Network", string(role)}},
		DNSNames:    []string{name},
		NotAfter:    time.Now().Add(time.Hour),
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth, x509.ExtKeyUsageServerAuth},
	}
	for _, edit := range edits {
		edit(template)
	}
	leaf := a.sign(template)
	files := pki.Files{CA: "root.crt", Cert: "chain.crt", Key: "private.key"}.RelativeTo(a.t.TempDir())
	key, err := x509.MarshalPKCS8PrivateKey(leaf.key)
	a.check(errors.Join(err, os.WriteFile(files.CA, a.root, 0o600), os.WriteFile(files.Cert, leaf.chain, 0o600),
		os.WriteFile(files.Key, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), 0o600)))
	return files
}

// Until is an edit that sets the end of a certificate's life.
func Until(expires time.Time) func(*x509.Certificate) {
	return func(c *x509.Certificate) { c.NotAfter = expires }
}

func (a *Authority) sign(template *x509.Certificate) *Authority {
	a.t.Helper()
	public, key, err := ed25519.GenerateKey(rand.Reader)
	a.check(err)
	parent, signer := a.cert, a.key
	if parent == nil {
		parent, signer = template, key
	}
	template.NotBefore = time.Now().Add(-24 * time.Hour)
	der, err := x509.CreateCertificate(rand.Reader, template, parent, public, signer)
	a.check(err)
	cert, err := x509.ParseCertificate(der)
	a.check(err)
	return &Authority{a.t, cert, key, a.root, append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), a.chain...)}
}

func (a *Authority) check(err error) {
	a.t.Helper()
	if err != nil {
		a.t.Fatal(err)
	}
}
