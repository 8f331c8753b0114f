package pki

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"time"

	"github.com/vroom-net/vroom/internal/yamlfile"
)

// Files are the PEM files of one party.
type Files struct {
	CA   string `yaml:"ca"`
	Cert string `yaml:"cert"`
	Key  string `yaml:"key"`
}

// RelativeTo resolves relative paths against dir.
func (f Files) RelativeTo(dir string) Files {
	for _, path := range []*string{&f.CA, &f.Cert, &f.Key} {
		if *path != "" && !filepath.IsAbs(*path) {
			*path = filepath.Join(dir, *path)
		}
	}
	return f
}

// Client returns a configuration that accepts only the named host's agent.
func (f Files) Client(host string) (*tls.Config, error) {
	c, err := f.loadUnexpired()
	if err != nil {
		return nil, err
	}
	return c.client(host), nil
}

// contents is the text of a party's files.
type contents struct{ ca, cert, key string }

func (f Files) read() (contents, error) {
	if f.CA == "" || f.Cert == "" || f.Key == "" {
		return contents{}, errors.New("tls needs all of ca, cert and key")
	}
	// An outside authority's files may have passed through Windows.
	ca, errCA := yamlfile.ReadText(f.CA)
	cert, errCert := yamlfile.ReadText(f.Cert)
	key, errKey := yamlfile.ReadText(f.Key)
	return contents{string(ca), string(cert), string(key)}, cmp.Or(errCert, errKey, errCA)
}

type credentials struct {
	pair  tls.Certificate
	roots *x509.CertPool
}

func (f Files) parse(text contents) (*credentials, error) {
	pair, err := tls.X509KeyPair([]byte(text.cert), []byte(text.key))
	if err != nil {
		return nil, fmt.Errorf("cannot load the certificate %s with the key %s: %w", f.Cert, f.Key, err)
	}
	roots := x509.NewCertPool()
	if !roots.AppendCertsFromPEM([]byte(text.ca)) {
		return nil, fmt.Errorf("%s holds no PEM certificate", f.CA)
	}
	return &credentials{pair, roots}, nil
}

func (f Files) loadUnexpired() (*credentials, error) {
	text, err := f.read()
	if err != nil {
		return nil, err
	}
	c, err := f.parse(text)
	if err == nil && time.Now().After(c.pair.Leaf.NotAfter) {
		return nil, fmt.Errorf("the certificate %s expired on %s; renew it with \"vroom pki renew\"", f.Cert, c.pair.Leaf.NotAfter.Format(time.DateOnly))
	}
	return c, err
}

func (c *credentials) server() *tls.Config {
	return &tls.Config{
		MinVersion:   tls.VersionTLS13,
		Certificates: []tls.Certificate{c.pair},
		ClientCAs:    c.roots,
		ClientAuth:   tls.RequireAndVerifyClientCert,
		// Every connection shows its certificate to the authorities of the day.
		SessionTicketsDisabled: true,
	}
}

func (c *credentials) client(host string) *tls.Config {
	return &tls.Config{
		MinVersion:   tls.VersionTLS13,
		Certificates: []tls.Certificate{c.pair},
		RootCAs:      c.roots,
		ServerName:   host,
		// An outside authority may give anybody a certificate for that name.
		VerifyConnection: func(state tls.ConnectionState) error {
			return checkAgent(state.PeerCertificates[0], host)
		},
	}
}

func checkAgent(cert *x509.Certificate, host string) error {
	holder, err := Identify(cert)
	if err == nil && holder != (Identity{host, Agent}) {
		return fmt.Errorf("the certificate is that of the %s %s, not of the agent %s", holder.Role, holder.Name, host)
	}
	return err
}

// Expiry returns when the last of some verified chains stops being valid.
func Expiry(chains [][]*x509.Certificate) (last time.Time) {
	for _, chain := range chains {
		first := slices.MinFunc(chain, func(a, b *x509.Certificate) int { return a.NotAfter.Compare(b.NotAfter) })
		if first.NotAfter.After(last) {
			last = first.NotAfter
		}
	}
	return last
}
