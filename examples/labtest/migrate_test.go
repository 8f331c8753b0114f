// Package labtest shows how to test a network with package lab. As root:
//
//	PATH=$PWD/bin:$PATH go test -C examples -v ./labtest
package labtest

import (
	"strings"
	"testing"

	"github.com/vroom-net/vroom/lab"
)

// In the diamond, all traffic between pc1 and pc2 crosses r2, and h4 is empty.
func TestMigrationLosesNothing(t *testing.T) {
	l := lab.Up(t, "diamond", lab.Options{})
	ipv4 := l.Probe("pc1", "pc2")
	ipv6 := l.Probe("fd00:1::2", "fd00:2::2")

	l.Migrate("r2", "h4")

	ipv4.AssertNoLoss()
	ipv6.AssertNoLoss()
	if neighbours := l.Exec("r1", "vtysh", "-c", "show ip ospf neighbor"); !strings.Contains(neighbours, "Full") {
		t.Errorf("r1 has lost r2:\n%s", neighbours)
	}
}
