//go:build soak

package test

import "testing"

func TestProtocolsBIRD2(t *testing.T) { testBIRD(t, "bird2", "BIRD 2.") }
