package power

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"

	"github.com/stmcginnis/gofish"
	"github.com/stmcginnis/gofish/common"
	"github.com/stmcginnis/gofish/redfish"

	"github.com/vroom-net/vroom/internal/suggest"
	"github.com/vroom-net/vroom/internal/yamlfile"
)

// Redfish is the way to a host's management controller, its BMC.
type Redfish struct {
	URL string `yaml:"url"`
	// System is the Id of the host, for a BMC that has several.
	System   string `yaml:"system"`
	Username string `yaml:"username"`
	// The password is read at each use, so that it can be changed.
	PasswordFile string `yaml:"password_file"`
	PasswordEnv  string `yaml:"password_env"`
	// CA is a PEM file, in place of this machine's authorities.
	CA       string `yaml:"ca"`
	Insecure *bool  `yaml:"insecure"`
}

func (r *Redfish) inherit(shared *Redfish) {
	r.URL, r.System, r.Username = cmp.Or(r.URL, shared.URL), cmp.Or(r.System, shared.System), cmp.Or(r.Username, shared.Username)
	if r.PasswordFile == "" && r.PasswordEnv == "" {
		r.PasswordFile, r.PasswordEnv = shared.PasswordFile, shared.PasswordEnv
	}
	if r.CA == "" && r.Insecure == nil {
		r.CA, r.Insecure = shared.CA, shared.Insecure
	}
}

func (r *Redfish) insecure() bool { return r.Insecure != nil && *r.Insecure }

func (r *Redfish) resolve(at yamlfile.Node, dir string, shared bool) error {
	r.PasswordFile, r.CA = relative(dir, r.PasswordFile), relative(dir, r.CA)
	if shared && r.URL == "" {
		return nil // These are only defaults.
	}
	r.URL = strings.TrimSuffix(strings.TrimSuffix(r.URL, "/"), "/redfish/v1")
	// No error quotes the URL, which may hold a password.
	switch u, err := url.Parse(fill(r.URL, "host")); {
	case strings.Contains(r.URL, "@"):
		return at.At("url").Errorf("url must not hold a user or a password; use username and password_file")
	case err != nil || u.Scheme != "https" || u.Host == "" || u.Path != "" || u.RawQuery != "":
		return at.At("url").Errorf("redfish needs a url such as https://%s-bmc.example.net, with https and no path", placeholder)
	case shared && !strings.Contains(r.URL+r.System, placeholder):
		return at.At("url").Errorf("url is for every host, so it needs %q in it; or give each host its own under hosts", placeholder)
	case r.Username == "" || (r.PasswordFile == "") == (r.PasswordEnv == ""):
		return at.Errorf("redfish needs a username, and either password_file or password_env")
	case r.CA != "" && r.insecure():
		return at.Errorf("choose either ca or insecure")
	}
	return nil
}

func (r Redfish) of(host string) *Redfish {
	r.URL, r.System = fill(r.URL, host), fill(r.System, host)
	r.PasswordFile, r.CA = fill(r.PasswordFile, host), fill(r.CA, host)
	return &r
}

// On implements Switch.
func (r *Redfish) On(ctx context.Context) error {
	return r.with(ctx, func(system *redfish.ComputerSystem) error {
		// A BMC refuses this, or worse, unless the host is off.
		if system.PowerState != redfish.OffPowerState {
			return nil
		}
		return reset(system, redfish.OnResetType, redfish.ForceOnResetType, redfish.PushPowerButtonResetType)
	})
}

// Off asks the host to shut down. It never cuts the power.
func (r *Redfish) Off(ctx context.Context) error {
	return r.with(ctx, func(system *redfish.ComputerSystem) error {
		if system.PowerState == redfish.PoweringOffPowerState {
			return nil
		}
		if system.PowerState != redfish.OnPowerState {
			return fmt.Errorf("its power is %q while the host's agent answers; is this the right BMC?", system.PowerState)
		}
		return reset(system, redfish.GracefulShutdownResetType, redfish.PushPowerButtonResetType)
	})
}

// Read implements Switch.
func (r *Redfish) Read(ctx context.Context) (Reading, error) {
	reading := Unknown
	err := r.with(ctx, func(system *redfish.ComputerSystem) error {
		if reading = On; system.PowerState == redfish.OffPowerState {
			reading = Off
		}
		return nil
	})
	return reading, err
}

// reset uses the first kind that the BMC offers.
func reset(system *redfish.ComputerSystem, kinds ...redfish.ResetType) error {
	// The tag is that of the system, and BMCs check it against the action's.
	system.DisableEtagMatch(true)
	for _, kind := range kinds {
		if len(system.SupportedResetTypes) == 0 || slices.Contains(system.SupportedResetTypes, kind) {
			return system.Reset(kind)
		}
	}
	return fmt.Errorf("it offers none of the resets %v, only %v", kinds, system.SupportedResetTypes)
}

func (r *Redfish) with(ctx context.Context, do func(*redfish.ComputerSystem) error) error {
	password, err := r.password()
	if err != nil {
		return err
	}
	system, err := r.find(ctx, password)
	if err == nil {
		err = do(system)
	}
	if err == nil {
		return nil
	}
	if refusal, ok := errors.AsType[*common.Error](err); ok && refusal.HTTPReturnedStatusCode == http.StatusUnauthorized {
		return fmt.Errorf("the BMC at %s refuses the password of %s", r.URL, r.Username)
	}
	// A BMC may quote the request.
	return fmt.Errorf("the BMC at %s: %s", r.URL, brief(redact(err.Error(), r.Username, password)))
}

func redact(text, username, password string) string {
	request := http.Request{Header: http.Header{}}
	request.SetBasicAuth(username, password)
	return strings.NewReplacer(strings.TrimPrefix(request.Header.Get("Authorization"), "Basic "), "***", password, "***").Replace(text)
}

func (r *Redfish) find(ctx context.Context, password string) (*redfish.ComputerSystem, error) {
	web, err := r.client()
	if err != nil {
		return nil, err
	}
	// A BMC has few sessions, and one that a crash left open would block it.
	bmc, err := gofish.ConnectContext(ctx, gofish.ClientConfig{Endpoint: r.URL, Username: r.Username, Password: password, BasicAuth: true, HTTPClient: web})
	if err != nil {
		return nil, err
	}
	systems, err := bmc.Service.Systems()
	if failures, ok := errors.AsType[*common.CollectionError](err); ok {
		for _, failure := range failures.Failures {
			return nil, failure
		}
	}
	if err != nil {
		return nil, err
	}
	var ids []string
	for _, system := range systems {
		if system.ID == r.System || r.System == "" && len(systems) == 1 {
			return system, nil
		}
		ids = append(ids, system.ID)
	}
	slices.Sort(ids)
	if r.System == "" {
		return nil, fmt.Errorf("it has %d systems %v; name the host's as system", len(ids), ids)
	}
	return nil, fmt.Errorf("it has no system %s%s", r.System, suggest.OrList(r.System, ids))
}

func (r *Redfish) password() (string, error) {
	password, source := os.Getenv(r.PasswordEnv), "the variable that password_env names"
	if r.PasswordFile != "" {
		text, err := yamlfile.ReadText(r.PasswordFile)
		if err != nil {
			return "", err
		}
		password, source = strings.TrimRight(string(text), "\n"), r.PasswordFile
	}
	if password == "" {
		return "", fmt.Errorf("there is no password in %s", source)
	}
	return password, nil
}

func (r *Redfish) client() (*http.Client, error) {
	config := &tls.Config{InsecureSkipVerify: r.insecure()}
	if r.CA != "" {
		pem, err := yamlfile.ReadText(r.CA)
		if err != nil {
			return nil, err
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("%s holds no certificate", r.CA)
		}
	}
	return &http.Client{
		Transport: &http.Transport{TLSClientConfig: config, DisableKeepAlives: true},
		CheckRedirect: func(next *http.Request, before []*http.Request) error {
			if first := before[0].URL; next.URL.Scheme != first.Scheme || next.URL.Host != first.Host || len(before) > 5 {
				return errors.New("it redirects elsewhere, and the password goes to no other place")
			}
			return nil
		},
	}, nil
}
