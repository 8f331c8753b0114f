// Package conformance is the suite that every backend passes. It has only tests.
//
// The same frames are sent to two routers that hold the same state, and what
// comes out of them is compared:
//
//	outside          data plane            control plane
//	 w1..w3 ---- wire1..3   ctl1..3 ---- eth1..3  (Linux, the slow path)
//
//	outside          reference
//	 w1..w3 ---- eth1..3  (plain Linux)
//
// A data plane that punted everything would pass that, so its counters must also
// show that it forwarded by itself what Linux forwarded.
package conformance
