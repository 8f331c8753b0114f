package features

import (
	"fmt"
	"slices"
	"strings"

	"github.com/vroom-net/vroom/internal/probe"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
	"github.com/vroom-net/vroom/test/internal/bed"
)

func awaitShown(b *bed.Bed, words string, want bool) {
	b.T.Helper()
	b.Await(func() error {
		if shown := b.Vroom("get", "routers").Stdout; strings.Contains(shown, words) != want {
			return fmt.Errorf("looking for %q in:\n%s", words, shown)
		}
		return nil
	})
}

func nftables(b *bed.Bed) {
	accepted, dropped := path{"pc3", "10.0.3.2", "pc4", "10.0.4.2"}, path{"pc4", "10.0.4.2", "pc2", "10.0.2.2"}
	reach(b, accepted, dropped)
	b.Sh("edge", `nft -f - <<END
		table inet filter {
			set shunned { type ipv4_addr; flags interval; elements = { 10.0.2.0/25 }; }
			chain forward {
				type filter hook forward priority 0;
				ip daddr @shunned udp length 80 counter drop
				iifname eth3 udp length 80 counter accept
			}
		}
END`)
	const chain = "nftables chain inet filter forward"
	awaitShown(b, "slow path: "+chain, true)
	sent := send(b, []path{accepted}, []path{dropped}, func() {
		for range 2 {
			record := b.Begin(away(b)).End(done)
			if !slices.ContainsFunc(record.GetNotes(), func(note string) bool { return strings.Contains(note, chain) }) {
				b.T.Errorf("the notes do not tell of the slow path: %q", record.GetNotes())
			}
		}
	})
	rules := b.Sh("edge", "nft list ruleset")
	for verdict, n := range map[string]uint64{"accept": sent[accepted], "drop": sent[dropped]} {
		if want := fmt.Sprintf("counter packets %d bytes %d %s", n, n*size, verdict); !strings.Contains(rules, want) {
			b.T.Errorf("no rule ends in %q:\n%s", want, rules)
		}
	}

	b.Sh("edge", "nft flush ruleset")
	awaitShown(b, "slow path", false)
	reach(b, dropped)
	before := punted(b)
	send(b, []path{accepted, dropped}, nil, func() {})
	check(b, about("the slow path's share", punted(b)-before, 0))
}

// Once the stream is open, only its tracked connection lets it pass, and knows
// the port that it was given.
func statefulNAT(b *bed.Bed) {
	b.Sh("edge", `nft 'table ip nat {
		chain out { type nat hook postrouting priority 0; oifname eth4 masquerade random; }
		chain forward { type filter hook forward priority 0; }
	}'`)
	defer b.Sh("edge", "nft flush ruleset")
	awaitShown(b, "slow path: nftables chain ip nat out", true)
	stream, err := probe.StartStream(b.Endpoint("pc3", "10.0.3.2"), b.Endpoint("pc4", "10.0.4.2"), 4e6)
	b.Must(err)
	b.Sh("edge", "nft add rule ip nat forward ct state != established drop")
	if peers := b.Sh("pc4", "ss -Htn"); !strings.Contains(peers, "10.0.4.1:") {
		b.T.Errorf("the stream is not translated: %s", peers)
	}
	b.Begin(away(b)).End(done)
	if result, err := stream.Stop(); err != nil || !result.Whole() {
		b.T.Errorf("the stream: %v, %v", result, err)
	}
}

func refusals(b *bed.Bed) {
	for _, c := range []struct{ do, undo, shown, refusal string }{
		{
			"nft 'table ip t { chain c { type filter hook forward priority 0; ct count over 9 drop; }; }'", "nft flush ruleset",
			"slow path: nftables chain ip t c", "nftables chain ip t c, which counts connections",
		},
		{"ip link add vrrp link eth3 type macvlan", "ip link del vrrp", "macvlan vrrp cannot work", "interface vrrp"},
	} {
		b.Sh("edge", c.do)
		awaitShown(b, c.shown, true)
		record := b.Begin(away(b)).Wait()
		if record.GetResult() != vroomv1.Result_RESULT_REFUSED || !strings.Contains(record.GetError(), c.refusal) {
			b.T.Errorf("want a refusal that says %q", c.refusal)
		}
		b.Sh("edge", c.undo)
		awaitShown(b, c.shown, false)
	}
}
