package agent

import (
	"context"
	"net"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/vroom-net/vroom/internal/pki"
	"github.com/vroom-net/vroom/migrate"
)

// deadAfter is how long a peer's kernel may be silent. TCP's own timers do
// this, since gRPC's pings cannot be made frequent enough.
const deadAfter = 4 * time.Second

var keepAlive = net.KeepAliveConfig{Enable: true, Idle: time.Second, Interval: time.Second, Count: 3}

func failFast(network, _ string, raw syscall.RawConn) error {
	if network == "unix" {
		return nil
	}
	return raw.Control(func(fd uintptr) {
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int(deadAfter.Milliseconds()))
	})
}

// renewing shows the certificate of the day each time that gRPC connects again.
type renewing struct {
	credentials.TransportCredentials
	certificate *pki.Keeper
	host        string
}

func (r renewing) ClientHandshake(ctx context.Context, authority string, conn net.Conn) (net.Conn, credentials.AuthInfo, error) {
	return credentials.NewTLS(r.certificate.Client(r.host)).ClientHandshake(ctx, authority, conn)
}

func (r renewing) Clone() credentials.TransportCredentials { return r }

// Dial implements migrate.Host. The connection is made on first use.
func (a *agent) Dial(host string, bulk *migrate.Shaper) (*grpc.ClientConn, error) {
	if err := a.checkPeer(host); err != nil {
		return nil, err
	}
	security := insecure.NewCredentials()
	if host != a.config.Name {
		security = renewing{credentials.NewTLS(nil), a.certificate, host}
	}
	dial := func(ctx context.Context, _ string) (net.Conn, error) {
		network, address := "unix", a.config.Socket
		if host != a.config.Name {
			network, address = "tcp", a.peerAddress(host) // each time, since etcd may tell of a new one
		}
		dialer := net.Dialer{KeepAliveConfig: keepAlive, Control: failFast}
		if bulk != nil {
			return bulk.Dial(ctx, dialer, address)
		}
		return dialer.DialContext(ctx, network, address)
	}
	const retry = 100 * time.Millisecond
	return grpc.NewClient("passthrough:///"+host, grpc.WithTransportCredentials(security), grpc.WithContextDialer(dial),
		grpc.WithConnectParams(grpc.ConnectParams{
			Backoff: backoff.Config{BaseDelay: retry, Multiplier: 1, MaxDelay: retry}, MinConnectTimeout: deadAfter / 2,
		}))
}
