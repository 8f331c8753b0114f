package acl

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/vroom-net/vroom/dataplane"
	vroomv1 "github.com/vroom-net/vroom/proto/vroom/v1"
)

func TestTextBecomesARule(t *testing.T) {
	rule, err := Text{Action: "deny", From: "192.0.2.0/24", To: "198.51.100.1", Protocol: "TCP", FromPorts: "1024 - 65535", ToPorts: "179"}.Parse()
	if err != nil {
		t.Fatal(err)
	}
	got, err := Compile([]*vroomv1.AclRule{rule})
	want := dataplane.ACLRule{
		Deny: true, From: netip.MustParsePrefix("192.0.2.0/24"), To: netip.MustParsePrefix("198.51.100.1/32"), Protocol: 6,
		FromPorts: dataplane.PortRange{First: 1024, Last: 65535}, ToPorts: dataplane.PortRange{First: 179, Last: 179},
	}
	if err != nil || got[0] != want {
		t.Errorf("got %+v, %v; want %+v", got, err, want)
	}
}

func TestBadRules(t *testing.T) {
	for want, text := range map[string]Text{
		"write permit or deny":  {Action: "drop"},
		"unknown protocol":      {Action: "deny", Protocol: "256"},
		"not a port":            {Action: "deny", Protocol: "udp", ToPorts: "70000"},
		"backwards":             {Action: "deny", Protocol: "udp", ToPorts: "9-1"},
		"port 0":                {Action: "deny", Protocol: "udp", ToPorts: "0"},
		"need the protocol":     {Action: "deny", ToPorts: "53"},
		"not an address":        {Action: "deny", From: "any"},
		"write 10.0.0.0/8":      {Action: "deny", From: "10.1.0.0/8"},
		"different IP versions": {Action: "deny", From: "10.0.0.0/8", To: "::/0"},
	} {
		if _, err := text.Parse(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want %q", text, err, want)
		}
	}
	for want, rules := range map[string][]*vroomv1.AclRule{
		"rule 2: 262 is not": {{}, {Protocol: 262}},
		"ports go up to":     {{Protocol: 6, ToPorts: &vroomv1.PortRange{Last: 65536 + 80}}},
		"the most is 256":    make([]*vroomv1.AclRule, 257),
	} {
		if _, err := Compile(rules); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
