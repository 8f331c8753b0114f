package router

import (
	"fmt"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/prototext"

	"github.com/vroom-net/vroom/internal/scratchns"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

func specWith(t *testing.T, text string) *pb.RouterSpec {
	t.Helper()
	spec := &pb.RouterSpec{}
	if err := prototext.Unmarshal([]byte(text), spec); err != nil {
		t.Fatal(err)
	}
	spec.Name, spec.Daemon, spec.Image = "r1", "frr", "sha256:"+strings.Repeat("0", 64)
	return spec
}

func TestBadVRFsAndACLsAreRefused(t *testing.T) {
	for text, want := range map[string]string{
		`vrfs {name: "red" table: 10} ports {name: "eth1" vrf: "red"}`: "<nil>",
		`vrfs {name: "eth1" table: 10} ports {name: "eth1"}`:           `the VRF name "eth1" is taken`,
		`vrfs {name: "a/b" table: 10}`:                                 `the VRF name "a/b"`,
		`vrfs {name: "red" table: 255}`:                                "table 255 is reserved",
		`vrfs {name: "red" table: 1} vrfs {name: "blue" table: 1}`:     "VRF blue: table 1",
		`vrfs {name: "red" table: 1 addresses: "10.0.0.1"}`:            "not an address with a prefix length",
		`ports {name: "eth1" vrf: "red"}`:                              `there is no VRF "red"`,
		`ports {name: "eth1" acl {} acl {protocol: 300}}`:              "port eth1: ACL rule 2",
	} {
		if _, err := normalize(specWith(t, text)); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %s", text, err, want)
		}
	}
}

func TestKernelWithoutVRFsIsNamed(t *testing.T) {
	ns, err := scratchns.New()
	if err != nil {
		t.Fatal(err)
	}
	defer ns.Close()
	want := "<nil>"
	if scratchns.IP(ns, "link add red type vrf table 10") != nil {
		want = "VRF red needs a kernel with CONFIG_NET_VRF"
	}
	if err := checkKernelHasVRFs(specWith(t, `vrfs {name: "red" table: 10}`)); fmt.Sprint(err) != want {
		t.Errorf("got %v, want %s", err, want)
	}
}
