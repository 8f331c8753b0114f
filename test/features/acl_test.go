package features

import (
	"context"
	"encoding/json"
	"fmt"
	"sync"
	"time"

	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/test/internal/bed"
)

// port is one as "vroom get ports" prints it.
type port struct {
	Rx      uint64 `json:"rx_packets"`
	Tx      uint64 `json:"tx_packets"`
	Dropped uint64
	ACL     []struct {
		Rule           string
		Packets, Bytes uint64
	}
}

func getPorts(b *bed.Bed) (ports []port) {
	b.T.Helper()
	b.Must(json.Unmarshal([]byte(b.Vroom("get", "ports", "edge", "-o", "json").Stdout), &ports))
	return ports
}

func aclsAndCounters(b *bed.Bed) {
	var (
		out, outDenied = path{"pc1", "10.0.1.2", "pc2", "10.0.2.2"}, path{"pc1", "10.0.1.2", "pc3", "10.0.3.2"}
		in, inDenied   = path{"pc2", "fd00:2::2", "pc1", "fd00:1::2"}, path{"pc2", "10.0.2.2", "pc3", "10.0.3.2"}
	)
	reach(b, out, in, path{"pc3", "10.0.3.2", "pc4", "10.0.4.2"})
	before := getPorts(b)
	sent := send(b, []path{out, in}, []path{outDenied, inDenied}, func() {
		defer watchCounters(b)()
		// At each pause the source counts on, and the target has been told less.
		m := b.Begin(away(b, "freeze", "clone", "eth1", "eth2", "cleanup"))
		for range 5 {
			m.Pause()
			time.Sleep(30 * time.Millisecond)
			m.Resume()
		}
		m.End(done)
		b.Begin(swap(b)).End(done)
		host := b.Router("edge").GetHost()
		b.Must(b.Lab.Kill(host))
		b.Must(b.Lab.Start(b.Context(), host))
		m = b.Begin(away(b, "freeze"))
		m.Pause()
		m.Abort().End(vroomv1.Result_RESULT_ROLLED_BACK)
		b.Begin(away(b)).End(done)
	})

	after := getPorts(b)
	for _, c := range []struct {
		port, index int
		rule        string
		want        uint64
	}{
		{0, 0, "deny udp from any to 10.0.3.0/24", sent[outDenied]},
		{0, 1, "permit udp from 10.0.1.2 to 10.0.2.0/24 ports 1024-65535", sent[out]},
		{0, 2, "deny tcp from any to any port 22", 0},
		{1, 0, "permit udp from fd00:2::/64 to any", sent[in]},
		{1, 1, "deny udp from 10.0.2.2 to 10.0.3.2", sent[inDenied]},
	} {
		was, now := before[c.port].ACL[c.index], after[c.port].ACL[c.index]
		if now.Rule != c.rule || now.Packets-was.Packets != c.want || now.Bytes-was.Bytes != c.want*frame {
			b.T.Errorf("after %d probes for %q, %+v has become %+v", c.want, c.rule, was, now)
		}
	}
	check(b,
		about("rx of eth1", after[0].Rx-before[0].Rx, sent[out]+sent[outDenied]),
		about("rx of eth2", after[1].Rx-before[1].Rx, sent[in]+sent[inDenied]),
		about("tx of eth1", after[0].Tx-before[0].Tx, sent[in]),
		about("tx of eth2", after[1].Tx-before[1].Tx, sent[out]),
		about("dropped of eth1", after[0].Dropped-before[0].Dropped, sent[outDenied]),
		about("dropped of eth2", after[1].Dropped-before[1].Dropped, sent[inDenied]))
	b.T.Log("\n" + b.Vroom("get", "ports", "edge").Stdout)
}

// watchCounters reads edge's counters again and again, and fails if one falls.
func watchCounters(b *bed.Bed) (stop func()) {
	ctx, cancel := context.WithCancel(b.Context())
	var watcher sync.WaitGroup
	readings := 0
	watcher.Go(func() {
		for last := map[string]uint64{}; ctx.Err() == nil; time.Sleep(2 * time.Millisecond) {
			router, err := b.Lab.Client().Router(ctx, "edge")
			if err != nil {
				continue // its agent is down
			}
			readings++
			for name, n := range flatten(router.GetCounters()) {
				if n < last[name] {
					b.T.Errorf("%s fell from %d to %d, with edge %s on %s", name, last[name], n, router.GetState(), router.GetHost())
				}
				last[name] = n
			}
		}
	})
	return func() {
		cancel()
		if watcher.Wait(); readings < 20 {
			b.T.Errorf("the counters were read only %d times", readings)
		}
	}
}

func flatten(ports []*vroomv1.PortCounters) map[string]uint64 {
	all := map[string]uint64{}
	for _, p := range ports {
		for name, n := range map[string]uint64{
			"rx packets": p.GetRxPackets(), "rx bytes": p.GetRxBytes(), "tx packets": p.GetTxPackets(), "tx bytes": p.GetTxBytes(),
			"punted": p.GetPunted(), "dropped": p.GetDropped(),
		} {
			all[p.GetPort()+" "+name] = n
		}
		for i, rule := range p.GetAcl() {
			all[fmt.Sprint(p.GetPort(), " rule ", i+1)] = rule.GetPackets()
		}
	}
	return all
}
