package agent

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"maps"
	"net"
	"os"
	"path"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/vroom-net/vroom/internal/pki"
	"github.com/vroom-net/vroom/internal/pki/pkitest"
)

// methods lists what a server serves.
func methods() (all []string) {
	s := (&agent{}).newServer(nil, nil)
	defer s.Stop()
	for service, info := range s.GetServiceInfo() {
		for _, method := range info.Methods {
			all = append(all, "/"+service+"/"+method.Name)
		}
	}
	slices.Sort(all)
	return all
}

// showing is a client that leaves it to the agent to judge its certificate.
func (a testAgent) showing(files *pki.Files) credentials.TransportCredentials {
	config := &tls.Config{ServerName: a.Name, RootCAs: x509.NewCertPool()}
	config.RootCAs.AppendCertsFromPEM(must(os.ReadFile(a.TLS.CA)))
	if files != nil {
		pair := must(tls.LoadX509KeyPair(files.Cert, files.Key))
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &pair, nil }
	}
	return credentials.NewTLS(config)
}

func (a testAgent) connect(t *testing.T, security credentials.TransportCredentials) *grpc.ClientConn {
	conn := must(grpc.NewClient("passthrough:///"+a.Listen, grpc.WithTransportCredentials(security)))
	t.Cleanup(func() { conn.Close() })
	return conn
}

// call sends an empty request to any kind of method, and awaits the first answer.
func call(ctx context.Context, conn *grpc.ClientConn, method string) error {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	stream, err := conn.NewStream(ctx, &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}, method)
	if err != nil {
		return err
	}
	_, _ = stream.SendMsg(&emptypb.Empty{}), stream.CloseSend() // the answer says why not
	if err := stream.RecvMsg(&emptypb.Empty{}); !errors.Is(err, io.EOF) {
		return err
	}
	return nil
}

func TestEveryCallHasARule(t *testing.T) {
	for _, method := range methods() {
		if len(rules[method]) == 0 {
			t.Errorf("%s has no rule; add it to access.go", method)
		}
	}
	for method := range maps.Keys(rules) {
		if !slices.Contains(methods(), method) {
			t.Errorf("%s has a rule, and is not served", method)
		}
	}
}

// mayCall says again, by other means, what the rules must come to.
func mayCall(role pki.Role, method string) bool {
	name := path.Base(method)
	switch {
	case strings.Contains(method, "PeerService"):
		return role == pki.Agent
	case strings.HasPrefix(method, "/grpc."), strings.HasPrefix(name, "Get"), strings.HasPrefix(name, "List"), strings.HasPrefix(name, "Watch"):
		return true
	case name == "PutImage":
		return role != pki.Viewer
	}
	return role == pki.Operator
}

func TestEveryCallIsGuarded(t *testing.T) {
	root, past := pkitest.New(t), time.Now().Add(-time.Minute)
	issuer := root.Intermediate(time.Now().Add(time.Hour))
	a := startAgent(t, issuer.Issue("h1", pki.Agent))

	type stranger struct {
		security credentials.TransportCredentials
		want     codes.Code
	}
	strangers := map[string]stranger{
		"plain text":       {insecure.NewCredentials(), codes.Unavailable},
		"no certificate":   {a.showing(nil), codes.Unavailable},
		"no role":          {a.showing(new(issuer.Issue("h2", "Sales"))), codes.Unauthenticated},
		"the role of root": {a.showing(new(issuer.Issue("root", "root"))), codes.Unauthenticated},
		"not a peer":       {a.showing(new(issuer.Issue("h3", pki.Agent))), codes.PermissionDenied},
	}
	for _, role := range everyone {
		strangers["expired "+string(role)] = stranger{a.showing(new(issuer.Issue("h2", role, pkitest.Until(past)))), codes.Unavailable}
		strangers["expired issuer's "+string(role)] = stranger{a.showing(new(root.Intermediate(past).Issue("h2", role))), codes.Unavailable}
		strangers["another authority's "+string(role)] = stranger{a.showing(new(pkitest.New(t).Issue("h2", role))), codes.Unavailable}
	}
	for name, s := range strangers {
		for _, method := range methods() {
			conn := a.connect(t, s.security) // one that has failed would not try again
			if err := call(t.Context(), conn, method); status.Code(err) != s.want {
				t.Errorf("%s, %s: got %v, want %v", name, method, err, s.want)
			}
			conn.Close()
		}
	}
	for _, role := range everyone {
		conn := a.connect(t, a.showing(new(issuer.Issue("h2", role))))
		for _, method := range methods() {
			err := call(t.Context(), conn, method)
			broken := slices.Contains([]codes.Code{codes.Unavailable, codes.Unauthenticated, codes.Unimplemented, codes.DeadlineExceeded}, status.Code(err))
			if broken || (status.Code(err) != codes.PermissionDenied) != mayCall(role, method) {
				t.Errorf("%s, %s: got %v", role, method, err)
			}
		}
	}

	// The agent did the refusing, and not the client or the network.
	refused := 0
	for _, e := range a.auditLog(t) {
		if refused += e.Skipped; e.Outcome == "refused" {
			refused++
		}
	}
	if want := len(strangers) * len(methods()); refused < want {
		t.Errorf("%d refusals are on record, of at least %d", refused, want)
	}
}

func TestAConnectionDoesNotOutliveItsCertificate(t *testing.T) {
	authority := pkitest.New(t)
	for left, want := range map[time.Duration]codes.Code{time.Hour: codes.OK, -time.Second: codes.Unauthenticated} {
		files := authority.Issue("noc", pki.Operator, pkitest.Until(time.Now().Add(left)))
		verified := tls.ConnectionState{VerifiedChains: [][]*x509.Certificate{{must(tls.LoadX509KeyPair(files.Cert, files.Key)).Leaf}}}
		ctx := peer.NewContext(t.Context(), &peer.Peer{Addr: &net.TCPAddr{}, AuthInfo: credentials.TLSInfo{State: verified}})
		if _, err := certifiedCaller(ctx); status.Code(err) != want {
			t.Errorf("with %v left: %v", left, err)
		}
	}
}
