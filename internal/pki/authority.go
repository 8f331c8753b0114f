// Package pki makes the certificates with which agents and operators prove who
// they are, and the TLS configurations that use them.
package pki

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"time"

	"github.com/vroom-net/vroom/internal/atomicfile"
	"github.com/vroom-net/vroom/internal/suggest"
)

const (
	authorityName = "ca"
	year          = 365 * 24 * time.Hour
	authorityLife = 10 * year
	leafLife      = 2 * year
	// A certificate must work at once on a host whose clock is behind.
	clockSlack = time.Hour
)

// A name is both a DNS name and a file name.
var validName = regexp.MustCompile(`^[A-Za-z0-9]([A-Za-z0-9._-]{0,61}[A-Za-z0-9])?$`)

// Authority signs the certificates of one group of hosts.
type Authority struct {
	cert *x509.Certificate
	key  crypto.Signer
}

// NewAuthority makes an authority in memory.
func NewAuthority(name string) (*Authority, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	template := &x509.Certificate{
		Subject:               pkix.Name{CommonName: name},
		NotBefore:             time.Now().Add(-clockSlack),
		NotAfter:              time.Now().Add(authorityLife),
		KeyUsage:              x509.KeyUsageCertSign | x509.KeyUsageCRLSign,
		IsCA:                  true,
		BasicConstraintsValid: true,
		MaxPathLenZero:        true,
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return nil, err
	}
	cert, err := x509.ParseCertificate(der)
	if err != nil {
		return nil, err
	}
	return &Authority{cert: cert, key: key}, nil
}

// LoadAuthority reads the authority that Save wrote to dir.
func LoadAuthority(dir string) (*Authority, error) {
	files := filesOf(dir, authorityName)
	pair, err := tls.LoadX509KeyPair(files.Cert, files.Key)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s lacks ca.pem or ca.key; make them with \"vroom pki init\"", dir)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot load the authority in %s: %w", dir, err)
	}
	key, ok := pair.PrivateKey.(crypto.Signer)
	if !ok || !pair.Leaf.IsCA {
		return nil, fmt.Errorf("%s is not an authority's certificate", files.Cert)
	}
	return &Authority{cert: pair.Leaf, key: key}, nil
}

// Save writes ca.pem and ca.key. It never replaces another authority's key,
// which would orphan every certificate signed with it.
func (a *Authority) Save(dir string) error {
	files := filesOf(dir, authorityName)
	if _, err := os.Lstat(files.Key); err == nil {
		return fmt.Errorf("%s already holds an authority; use it, or choose another folder", dir)
	}
	return writePair(files, a.cert.Raw, a.key)
}

// Issue writes NAME.pem, NAME.key and a copy of ca.pem to dir. An agent's name
// is that of its host. It never replaces a key, which may be in use.
func (a *Authority) Issue(dir, name string, role Role) (Files, error) {
	if err := checkName(name); err != nil {
		return Files{}, err
	}
	if _, err := ParseRole(string(role)); err != nil {
		return Files{}, err
	}
	files := filesOf(dir, name)
	if _, err := os.Lstat(files.Key); err == nil {
		return Files{}, fmt.Errorf(`%s has a certificate already; use "vroom pki renew", or delete %s for a new key or role`, name, files.Key)
	}
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return Files{}, err
	}
	der, err := a.sign(Identity{name, role}, key.Public())
	if err != nil {
		return Files{}, err
	}
	if err := writePair(files, der, key); err != nil {
		return Files{}, err
	}
	return files, writePEM(files.CA, "CERTIFICATE", a.cert.Raw, 0o644)
}

// Renew replaces NAME.pem in dir. The role and the key stay, so there is one
// file to hand out and no moment at which its holder has half a pair.
func (a *Authority) Renew(dir, name string) (Issued, error) {
	if err := checkName(name); err != nil {
		return Issued{}, err
	}
	old, err := a.read(dir, name)
	if errors.Is(err, fs.ErrNotExist) {
		return Issued{}, fmt.Errorf("%s has no certificate for %s%s", dir, name, suggest.OrList(name, a.names(dir)))
	}
	if err != nil {
		return Issued{}, err
	}
	der, err := a.sign(old.Identity, old.key)
	if err != nil {
		return Issued{}, err
	}
	if err := writePEM(old.Path, "CERTIFICATE", der, 0o644); err != nil {
		return Issued{}, err
	}
	return a.read(dir, name)
}

// CheckHostName refuses a name that no certificate could bear.
func CheckHostName(name string) error {
	if !validName.MatchString(name) {
		return fmt.Errorf("%.70q cannot name a host: use up to 63 letters, digits, dots and dashes", name)
	}
	return nil
}

func checkName(name string) error {
	if !validName.MatchString(name) || name == authorityName {
		return fmt.Errorf("%q cannot name a certificate: use up to 63 letters, digits, dots and dashes, other than %q", name, authorityName)
	}
	return nil
}

func (a *Authority) sign(holder Identity, key crypto.PublicKey) ([]byte, error) {
	now := time.Now()
	if now.After(a.cert.NotAfter) {
		return nil, fmt.Errorf("the authority expired on %s; make a new one", a.cert.NotAfter.Format(time.DateOnly))
	}
	template := &x509.Certificate{
		Subject:     pkix.Name{CommonName: holder.Name, OrganizationalUnit: []string{string(holder.Role)}},
		NotBefore:   now.Add(-clockSlack),
		NotAfter:    now.Add(min(leafLife, a.cert.NotAfter.Sub(now))),
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
	}
	if holder.Role == Agent {
		template.DNSNames = []string{holder.Name}
		template.ExtKeyUsage = append(template.ExtKeyUsage, x509.ExtKeyUsageServerAuth)
	}
	return x509.CreateCertificate(rand.Reader, template, a.cert, key, a.key)
}

func filesOf(dir, name string) Files {
	return Files{CA: authorityName + ".pem", Cert: name + ".pem", Key: name + ".key"}.RelativeTo(dir)
}

func writePair(files Files, cert []byte, key crypto.Signer) error {
	der, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(files.Key), 0o700); err != nil {
		return err
	}
	if err := writePEM(files.Key, "PRIVATE KEY", der, 0o600); err != nil {
		return err
	}
	return writePEM(files.Cert, "CERTIFICATE", cert, 0o644)
}

// writePEM replaces a file in one step, since a running agent may be reading it.
func writePEM(path, kind string, der []byte, mode fs.FileMode) error {
	return atomicfile.Write(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), mode)
}
