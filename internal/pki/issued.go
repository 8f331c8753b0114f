package pki

import (
	"crypto"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/vroom-net/vroom/internal/yamlfile"
)

// Issued is a certificate in an authority's folder.
type Issued struct {
	Identity
	Path    string    `json:"path"`
	Expires time.Time `json:"expires"`
	key     crypto.PublicKey
}

// List returns the authority's certificates in dir, by name.
func (a *Authority) List(dir string) ([]Issued, error) {
	entries, err := os.ReadDir(dir)
	var all []Issued
	for _, entry := range entries {
		if name, isPEM := strings.CutSuffix(entry.Name(), ".pem"); isPEM {
			// The folder may hold bundles and other authorities' files too.
			if issued, err := a.read(dir, name); err == nil {
				all = append(all, issued)
			}
		}
	}
	return all, err
}

func (a *Authority) names(dir string) (names []string) {
	all, _ := a.List(dir) // they only adorn an error
	for _, issued := range all {
		names = append(names, issued.Name)
	}
	return names
}

func (a *Authority) read(dir, name string) (Issued, error) {
	path := filesOf(dir, name).Cert
	text, err := yamlfile.ReadText(path)
	if err != nil {
		return Issued{}, err
	}
	block, _ := pem.Decode(text)
	if block == nil {
		return Issued{}, fmt.Errorf("%s holds no PEM certificate", path)
	}
	cert, err := x509.ParseCertificate(block.Bytes)
	if err != nil {
		return Issued{}, fmt.Errorf("%s: %w", path, err)
	}
	// Or renewing would sign whatever has been dropped into the folder.
	if cert.CheckSignatureFrom(a.cert) != nil {
		return Issued{}, fmt.Errorf("%s is not from the authority in %s; use \"vroom pki issue\"", path, dir)
	}
	holder, err := Identify(cert)
	return Issued{holder, path, cert.NotAfter, cert.PublicKey}, err
}
