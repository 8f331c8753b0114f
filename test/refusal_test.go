package test

import (
	"crypto/tls"
	"encoding/json"
	"fmt"
	"net"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/vroom-net/vroom/internal/lab"
	"github.com/vroom-net/vroom/internal/pki"
	"github.com/vroom-net/vroom/test/internal/bed"
	"github.com/vroom-net/vroom/test/internal/validate"
	"github.com/vroom-net/vroom/test/internal/witness"
)

func TestRefusals(t *testing.T) {
	b := bed.Up(t, "diamond", lab.Options{})
	pid := b.Router("r2").GetPid()
	unnoticed(b, acrossDiamond, validate.Steady, func(*witness.Witness) {
		b.Run("unknown router", func(b *bed.Bed) { refuse(b, "r9 --to h4", "r9") })
		b.Run("unknown host", func(b *bed.Bed) { refuse(b, "r2 --to h9", "h9") })
		b.Run("current host", func(b *bed.Bed) { refuse(b, "r2 --to h2", "already", "h2") })
		b.Run("second migration", func(b *bed.Bed) {
			m := b.Begin(away(b, "r2", "h2", "tunnel"))
			m.Pause()
			refuse(b, "r2 --to h1", "r2", "already")
			m.Abort().Wait()
		})
		b.Run("target's agent dead", func(b *bed.Bed) {
			b.Must(b.Lab.Kill("h4"))
			defer func() { b.Must(b.Lab.Start(b.Context(), "h4")) }()
			refuse(b, "r2 --to h4", "h4")
		})
		b.Run("target cut off", func(b *bed.Bed) {
			b.Must(b.Lab.Cut("h4"))
			defer func() { b.Must(b.Lab.Heal("h4")) }()
			refuse(b, "r2 --to h4", "h4")
		})
		b.Run("underlay MTU", func(b *bed.Bed) {
			b.Sh("h4", "ip link set underlay mtu 1500")
			defer b.Sh("h4", "ip link set underlay mtu 9600")
			refuse(b, "r2 --to h4", "MTU", "1500", "1542")
		})
		b.Run("freeze cannot fit", func(b *bed.Bed) { refuse(b, "r2 --to h4 --max-freeze 1ms", "freeze") })
		b.Run("socket that cannot be carried", uncarriedSocket)
		b.Run("dry run", dryRun)
		b.Run("client without a certificate", mutualTLS)
	})
	if r := b.Router("r2"); r.GetHost() != "h2" || r.GetState() != "running" || r.GetPid() != pid {
		t.Errorf("r2 was process %d on h2, and is %s as %d on %s", pid, r.GetState(), r.GetPid(), r.GetHost())
	}
	migrations, err := b.Lab.Client().Migrations(b.Context())
	b.Must(err)
	for _, m := range migrations {
		if m.GetFreeze().AsDuration() != 0 {
			t.Errorf("r2 was frozen for %q", m.GetError())
		}
	}
	b.Run("and then it moves", func(b *bed.Bed) { b.Move("r2", "h4") })
	b.Run("authentication shrinks the budget", authenticationShrinksBudget)
}

// refuse expects status 1 and one sentence with these words in it.
func refuse(b *bed.Bed, args string, words ...string) {
	b.T.Helper()
	outcome := b.Vroom(append([]string{"migrate"}, strings.Fields(args)...)...)
	_, sentence, _ := strings.Cut(outcome.Stderr, "vroom: ")
	b.T.Log(strings.TrimSpace(sentence))
	if outcome.Status != 1 || strings.Count(sentence, "\n") != 1 || strings.Contains(sentence, "rpc error") {
		b.T.Errorf("want status 1 and one plain sentence, got %+v", outcome)
	}
	for _, word := range words {
		if !strings.Contains(sentence, word) {
			b.T.Errorf("the sentence does not say %q", word)
		}
	}
}

// CRIU carries raw sockets, but not the ICMP datagram socket of an unprivileged ping.
func uncarriedSocket(b *bed.Bed) {
	pid := b.Sh("r2", `echo 0 0 >/proc/sys/net/ipv4/ping_group_range; setsid ping -q -w 60 127.0.0.1 </dev/null >/dev/null 2>&1 & echo $!`)
	defer b.Sh("r2", "kill "+pid+"; while [ -e /proc/"+pid+" ]; do sleep 0.01; done")
	b.Sh("r2", `until grep -q ': ' /proc/net/icmp; do sleep 0.01; done`)
	refuse(b, "r2 --to h4", "ping", "socket")
}

type forecast struct {
	Result    string
	Predicted float64 `json:"predicted_freeze_ms"`
	Budget    float64 `json:"budget_ms"`
	Timers    []struct {
		Protocol, Port, Reason string
		Timeout                float64 `json:"timeout_ms"`
		Covered                bool
	}
}

func predict(b *bed.Bed, router, to string) (f forecast) {
	b.T.Helper()
	outcome := b.Vroom("migrate", router, "--to", to, "--dry-run", "-o", "json")
	if err := json.Unmarshal([]byte(outcome.Stdout), &f); err != nil || outcome.Status != 0 || f.Result != "feasible" || len(f.Timers) == 0 {
		b.T.Fatalf("want a feasible dry run with timers, got %+v", outcome)
	}
	return f
}

func dryRun(b *bed.Bed) {
	f := predict(b, "r2", "h4")
	if f.Predicted <= 0 || f.Budget < f.Predicted || f.Timers[0].Timeout != float64(deadInterval.Milliseconds()) {
		b.T.Errorf("%+v", f)
	}
}

// A stand-in cannot sign hellos, so the freeze has to fit between two of them.
func authenticationShrinksBudget(b *bed.Bed) {
	configure := func(lines ...string) {
		for router, port := range map[string]string{"r1": "eth2", "r2": "eth1"} {
			b.Tell(router, append([]string{"configure", "interface " + port}, lines...)...)
		}
	}
	request := away(b, "r2", "h2")
	await := func(covered bool) (f forecast) {
		b.Await(func() error {
			f = predict(b, "r2", request.GetTo())
			if t := f.Timers[0]; t.Protocol != "OSPFv2" || t.Timeout != 2000 || t.Covered != covered {
				return fmt.Errorf("the tightest timer is %+v", t)
			}
			return nil
		})
		return f
	}
	configure("ip ospf dead-interval 2")
	open := await(true)
	configure("ip ospf message-digest-key 1 md5 secret", "ip ospf authentication message-digest")
	signed := await(false)
	if signed.Budget >= open.Budget || signed.Budget > 1000 || !strings.Contains(signed.Timers[0].Reason, "authenticat") {
		b.T.Errorf("without authentication %+v; with it %+v", open, signed)
	}
	unnoticed(b, acrossDiamond, validate.Steady, func(w *witness.Witness) {
		b.Begin(request).End(done)
		w.Hold(3 * 2 * time.Second)
	})
}

func mutualTLS(b *bed.Bed) {
	own := pki.Files{CA: "ca.pem", Cert: "h1.pem", Key: "h1.key"}.RelativeTo(filepath.Join(b.Lab.Dir(), "hosts", "h1"))
	// A server that accepts the client opens HTTP/2 by sending its settings.
	greeted := func(files pki.Files, change func(*tls.Config)) error {
		config, err := files.Client("h2")
		b.Must(err)
		config.NextProtos = []string{"h2"}
		change(config)
		var raw net.Conn
		b.Must(b.Namespace("h1")(func() (err error) {
			raw, err = net.Dial("tcp", "192.0.2.2:7420")
			return err
		}))
		defer raw.Close()
		b.Must(raw.SetDeadline(time.Now().Add(bed.Patience)))
		_, err = tls.Client(raw, config).Read(make([]byte, 1))
		return err
	}
	if err := greeted(own, func(*tls.Config) {}); err != nil {
		b.T.Errorf("with h1's certificate: %v", err)
	}
	err := greeted(own, func(c *tls.Config) { c.Certificates, c.GetClientCertificate = nil, nil })
	if err == nil || !strings.Contains(err.Error(), "certificate") {
		b.T.Errorf("without a certificate: %v", err)
	}
}
