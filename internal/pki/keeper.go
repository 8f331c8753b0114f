package pki

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"
)

// notice is how long before its end a certificate is warned of.
const notice = 30 * 24 * time.Hour

// Keeper holds an agent's certificate. It looks at the files for each new
// connection, so a renewal needs no restart and no signal. Files that are not
// fit for use, as in the middle of a copy, leave the earlier ones in force.
type Keeper struct {
	files Files
	host  string
	log   *slog.Logger

	mu        sync.Mutex
	text      contents
	current   *credentials
	expires   time.Time
	complaint string // the last one logged
}

// Keep loads the certificate of a host's agent. It takes an expired one, since
// the agent has routers to look after even if nobody can reach it.
func (f Files) Keep(host string, log *slog.Logger) (*Keeper, error) {
	k := &Keeper{files: f, host: host, log: log}
	if err := k.load(); err != nil {
		return nil, err
	}
	return k, nil
}

// Server returns a configuration that admits only clients of the same authority.
func (k *Keeper) Server() *tls.Config {
	return &tls.Config{MinVersion: tls.VersionTLS13, GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) {
		current, _ := k.refresh()
		return current.server(), nil
	}}
}

// Client is like that of Files. It is good for one connection.
func (k *Keeper) Client(host string) *tls.Config {
	current, _ := k.refresh()
	return current.client(host)
}

// Expires is when the certificate, or an authority above it, does.
func (k *Keeper) Expires() time.Time {
	_, expires := k.refresh()
	return expires
}

// Watch logs it, now and every day until ctx ends, if the certificate or an
// authority above it is near its end.
func (k *Keeper) Watch(ctx context.Context) {
	for daily := time.Tick(24 * time.Hour); ; {
		k.warn()
		select {
		case <-daily:
		case <-ctx.Done():
			return
		}
	}
}

func (k *Keeper) warn() {
	_, expires := k.refresh()
	const fix = `renew it with "vroom pki renew", or with its authority, and replace the file`
	switch left := time.Until(expires); {
	case left < 0:
		k.log.Error("the certificate has expired, so no other host can talk to this one; "+fix, "file", k.files.Cert, "expires", expires)
	case left < notice:
		k.log.Warn("the certificate expires soon; "+fix, "file", k.files.Cert, "expires", expires)
	}
}

func (k *Keeper) refresh() (*credentials, time.Time) {
	k.mu.Lock()
	defer k.mu.Unlock()
	before := k.current
	if err := k.load(); err == nil {
		k.complaint = ""
	} else if err.Error() != k.complaint {
		k.complaint = err.Error()
		k.log.Warn("keeping the earlier certificate", "error", err)
	}
	if k.current != before {
		k.log.Info("took up a new certificate", "file", k.files.Cert, "expires", k.expires)
	}
	return k.current, k.expires
}

func (k *Keeper) load() error {
	text, err := k.files.read()
	if err != nil || k.current != nil && text == k.text {
		return err
	}
	c, err := k.files.parse(text)
	if err != nil {
		return err
	}
	expires, err := c.fitFor(k.host)
	if err != nil {
		return fmt.Errorf("cannot use %s under the authority %s: %w", k.files.Cert, k.files.CA, err)
	}
	if now := time.Now(); expires.Before(now) && k.expires.After(now) {
		return fmt.Errorf("%s is not valid at this time", k.files.Cert)
	}
	k.text, k.current, k.expires = text, c, expires
	return nil
}

// fitFor checks what peers will, and returns when they stop accepting it.
func (c *credentials) fitFor(host string) (expires time.Time, err error) {
	leaf := c.pair.Leaf
	if err := checkAgent(leaf, host); err != nil {
		return expires, err
	}
	options := x509.VerifyOptions{DNSName: host, Roots: c.roots, Intermediates: x509.NewCertPool()}
	for _, der := range c.pair.Certificate[1:] {
		cert, err := x509.ParseCertificate(der)
		if err != nil {
			return expires, err
		}
		options.Intermediates.AddCert(cert)
	}
	// A host that has just booted may not have its clock set yet.
	if time.Now().Before(leaf.NotBefore) {
		options.CurrentTime = leaf.NotBefore.Add(clockSlack)
	}
	for _, usage := range []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth} {
		options.KeyUsages = []x509.ExtKeyUsage{usage}
		chains, err := leaf.Verify(options)
		invalid, isInvalid := errors.AsType[x509.CertificateInvalidError](err)
		switch {
		case isInvalid && invalid.Reason == x509.Expired:
			return invalid.Cert.NotAfter, nil
		case isInvalid && invalid.Reason == x509.IncompatibleUsage:
			return expires, errors.New("an agent's certificate needs both serverAuth and clientAuth")
		case err != nil:
			return expires, err
		}
		expires = Expiry(chains)
	}
	return expires, nil
}
