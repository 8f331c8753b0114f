package pki_test

import (
	"context"
	"crypto/x509"
	"log/slog"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/vroom-net/vroom/internal/pki"
	"github.com/vroom-net/vroom/internal/pki/pkitest"
)

func TestAnUnfitCertificateIsNamedAtTheStart(t *testing.T) {
	authority := pkitest.New(t)
	foreign, halves := authority.Issue("h1", pki.Agent), authority.Issue("h1", pki.Agent)
	foreign.CA, halves.Key = pkitest.New(t).Issue("h1", pki.Agent).CA, foreign.Key
	for want, files := range map[string]pki.Files{
		"of the agent h2, not of the agent h1": authority.Issue("h2", pki.Agent),
		"of the operator h1":                   authority.Issue("h1", pki.Operator),
		"exactly one of":                       authority.Issue("h1", "Sales"),
		"both serverAuth and clientAuth":       authority.Issue("h1", pki.Agent, func(c *x509.Certificate) { c.ExtKeyUsage = c.ExtKeyUsage[1:] }),
		"valid for other, not h1":              authority.Issue("h1", pki.Agent, func(c *x509.Certificate) { c.DNSNames = []string{"other"} }),
		"unknown authority":                    foreign,
		"does not match":                       halves,
	} {
		if _, err := files.Keep("h1", slog.Default()); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestTheEndOfAChainIsWarnedOf(t *testing.T) {
	authority := pkitest.New(t)
	for want, files := range map[string]pki.Files{
		"expires soon": authority.Issue("h1", pki.Agent),
		"has expired":  authority.Intermediate(time.Now().Add(-time.Minute)).Issue("h1", pki.Agent),
	} {
		var log strings.Builder
		keeper, err := files.Keep("h1", slog.New(slog.NewTextHandler(&log, nil)))
		if err != nil {
			t.Fatal(err)
		}
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		if keeper.Watch(ctx); !strings.Contains(log.String(), want) {
			t.Errorf("logged %q, want %s", &log, want)
		}
	}
}

func TestRenewalSignsOnlyItsOwn(t *testing.T) {
	dir := t.TempDir()
	authority, err := pki.NewAuthority("ours")
	if err != nil {
		t.Fatal(err)
	}
	if err := os.Rename(pkitest.New(t).Issue("noc", pki.Operator).Cert, dir+"/noc.pem"); err != nil {
		t.Fatal(err)
	}
	if _, err := authority.Renew(dir, "noc"); err == nil || !strings.Contains(err.Error(), "not from the authority") {
		t.Errorf("got %v", err)
	}
}
