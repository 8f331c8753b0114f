// Package labs tests the kinds of lab, and the API that other modules use.
package labs

import (
	"testing"

	"github.com/vroom-net/vroom/test/internal/bed"
)

func TestMain(m *testing.M) { bed.Main(m) }
