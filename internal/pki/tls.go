package pki

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"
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

// Server returns a configuration that admits only clients of the same authority.
func (f Files) Server() (*tls.Config, error) {
	pair, pool, err := f.load()
	if err != nil {
		return nil, err
	}
	return &tls.Config{
		MinVersion:   tls.VersionTLS13,
		Certificates: []tls.Certificate{pair},
		ClientCAs:    pool,
		ClientAuth:   tls.RequireAndVerifyClientCert,
	}, nil
}

// Client returns a configuration that accepts only the named host's agent.
func (f Files) Client(host string) (*tls.Config, error) {
	pair, pool, err := f.load()
	if err != nil {
		return nil, err
	}
	return &tls.Config{
		MinVersion:   tls.VersionTLS13,
		Certificates: []tls.Certificate{pair},
		RootCAs:      pool,
		ServerName:   host,
	}, nil
}

func (f Files) load() (tls.Certificate, *x509.CertPool, error) {
	if f.CA == "" || f.Cert == "" || f.Key == "" {
		return tls.Certificate{}, nil, errors.New("tls needs all of ca, cert and key")
	}
	pair, err := tls.LoadX509KeyPair(f.Cert, f.Key)
	if err != nil {
		return pair, nil, fmt.Errorf("cannot load the certificate %s: %w", f.Cert, err)
	}
	if end := pair.Leaf.NotAfter; time.Now().After(end) {
		return pair, nil, fmt.Errorf("the certificate %s expired on %s; issue it again", f.Cert, end.Format(time.DateOnly))
	}
	authority, err := os.ReadFile(f.CA)
	if err != nil {
		return pair, nil, fmt.Errorf("cannot load the authority's certificate: %w", err)
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(authority) {
		return pair, nil, fmt.Errorf("%s holds no PEM certificate", f.CA)
	}
	return pair, pool, nil
}
