package agent

import (
	"crypto/tls"
	"log/slog"
	"os"
	"testing"

	"google.golang.org/grpc"

	"github.com/vroom-net/vroom/internal/pki"
	"github.com/vroom-net/vroom/internal/pki/pkitest"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

func serialIn(files pki.Files) string {
	return must(tls.LoadX509KeyPair(files.Cert, files.Key)).Leaf.SerialNumber.String()
}

func TestARenewedCertificateIsServedAtOnce(t *testing.T) {
	dir, authority := t.TempDir(), must(pki.NewAuthority("ours"))
	h1, noc := must(authority.Issue(dir, "h1", pki.Agent)), must(authority.Issue(dir, "noc", pki.Operator))
	a := startAgent(t, h1)
	served := func() string {
		conn := must(tls.Dial("tcp", a.Listen, must(noc.Client("h1"))))
		defer conn.Close()
		return conn.ConnectionState().PeerCertificates[0].SerialNumber.String()
	}
	open, first := a.client(t, noc), served()
	must(open.Hosts(t.Context()))

	must(authority.Renew(dir, "h1"))
	renewed := serialIn(h1)
	if got := served(); got == first || got != renewed {
		t.Errorf("serves %s, not %s", got, renewed)
	}
	check(t, os.Truncate(h1.Cert, 100)) // in the middle of a copy
	if got := served(); got != renewed {
		t.Errorf("with half a file, serves %s, not %s", got, renewed)
	}
	must(open.Hosts(t.Context()))
}

func TestARenewedCertificateIsShownToPeers(t *testing.T) {
	ours, theirs := pkitest.New(t), pkitest.New(t)
	h1, files := startAgent(t, theirs.Issue("h1", pki.Agent)), ours.Issue("h2", pki.Agent)
	h2 := &agent{config: configuration{Name: "h2", Peers: map[string]string{"h1": h1.Listen}}}
	h2.certificate = must(files.Keep("h2", slog.New(slog.DiscardHandler)))
	conn := must(h2.Dial(h1.Name, nil))
	defer conn.Close()
	peer := pb.NewAgentServiceClient(conn)
	if _, err := peer.GetHost(t.Context(), &pb.GetHostRequest{}); err == nil {
		t.Fatal("agents of two authorities talk")
	}
	renewed := theirs.Issue("h2", pki.Agent)
	for from, to := range map[string]string{renewed.CA: files.CA, renewed.Cert: files.Cert, renewed.Key: files.Key} {
		check(t, os.Rename(from, to))
	}
	must(peer.GetHost(t.Context(), &pb.GetHostRequest{}, grpc.WaitForReady(true)))
}
