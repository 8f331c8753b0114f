package etcd

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/vroom-net/vroom/internal/pki"
	"github.com/vroom-net/vroom/internal/yamlfile"
)

// Config is the way to a cluster.
type Config struct {
	// Endpoints are the URLs of its members: all https, or all http or unix.
	Endpoints []string `yaml:"endpoints"`
	// Prefix keeps fleets apart that share a cluster. The default is /vroom.
	Prefix string `yaml:"prefix,omitempty"`
	// TLS is for https. Without a CA, the system's authorities are trusted.
	TLS pki.Files `yaml:"tls,omitempty"`
}

// Enabled reports whether there is a cluster.
func (c Config) Enabled() bool { return len(c.Endpoints) > 0 }

func (c Config) secure() bool { return c.Enabled() && strings.HasPrefix(c.Endpoints[0], "https://") }

// OrTLS fills in a party's own files, if the cluster needs some and has none.
func (c Config) OrTLS(own pki.Files) Config {
	if c.secure() && c.TLS == (pki.Files{}) {
		c.TLS = own
	}
	return c
}

// Check finds the mistakes that can be seen without opening a file.
func (c Config) Check() error {
	for _, endpoint := range c.Endpoints {
		u, err := url.Parse(endpoint)
		switch {
		case err == nil && u.User != nil:
			return errors.New("an endpoint of etcd has a user in it; vroom logs in by certificate only")
		case err != nil, !reachable(u):
			return fmt.Errorf("an endpoint of etcd is a URL with a port, such as https://192.0.2.9:2379, not %q", endpoint)
		case (u.Scheme == "https") != c.secure():
			return errors.New("the endpoints of etcd mix https and plain text")
		}
	}
	switch {
	case !c.Enabled() && (c.Prefix != "" || c.TLS != pki.Files{}):
		return errors.New("etcd needs endpoints")
	case c.TLS != pki.Files{} && !c.secure():
		return errors.New("etcd has tls, so its endpoints must begin with https://")
	case (c.TLS.Cert == "") != (c.TLS.Key == ""):
		return errors.New("the tls of etcd needs both cert and key, or neither")
	}
	return nil
}

func reachable(u *url.URL) bool {
	if u.Scheme == "unix" {
		return u.Host == "" && u.Path != ""
	}
	return (u.Scheme == "http" || u.Scheme == "https") && u.Hostname() != "" && u.Port() != ""
}

func (c Config) security() (*tls.Config, error) {
	if !c.secure() {
		return nil, nil
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if c.TLS.CA != "" {
		text, err := yamlfile.ReadText(c.TLS.CA)
		if err != nil {
			return nil, err
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(text) {
			return nil, fmt.Errorf("%s holds no PEM certificate", c.TLS.CA)
		}
	}
	if c.TLS.Cert == "" {
		return config, nil
	}
	// Read for each connection, so that a renewal needs no restart.
	config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return c.certificate() }
	_, err := c.certificate()
	return config, err
}

func (c Config) certificate() (*tls.Certificate, error) {
	cert, errCert := yamlfile.ReadText(c.TLS.Cert)
	key, errKey := yamlfile.ReadText(c.TLS.Key)
	if err := errors.Join(errCert, errKey); err != nil {
		return nil, err
	}
	pair, err := tls.X509KeyPair(cert, key)
	if err != nil {
		return nil, fmt.Errorf("cannot load the certificate %s with the key %s: %w", c.TLS.Cert, c.TLS.Key, err)
	}
	return &pair, nil
}
