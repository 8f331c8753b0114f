package conformance

import (
	"bytes"
	"slices"

	dp "github.com/vroom-net/vroom/dataplane"
)

// Gateways whose MAC begins with this stand for one another. Which of them a
// flow takes depends on a hash, and no two routers need agree on it.
var anyOfMAC = []byte{2, 0xec}

// normal erases what two right routers may differ in.
func normal(f frame) frame {
	if bytes.HasPrefix(f.data, anyOfMAC) {
		f.port = 0
		clear(f.data[6:12])
	}
	if f.isIPv4() && f.isICMP() {
		clear(f.data[18:20]) // The id,
		clear(f.data[24:26]) // and so the checksum.
	}
	return f
}

// through sends frames, and returns the test packets and the errors about them
// that come out. It knows that it has them all when a packet for the router
// itself, sent last into each port, has been refused, and expected have come.
func (b *bed) through(w *wires, frames []frame, expected int) (out []frame) {
	b.t.Helper()
	markers := map[int]bool{}
	frames = slices.Clone(frames)
	for port := 1; port <= ports; port++ {
		if l := b.want[key(link(port))].(dp.Link); l.Up {
			marker := b.build(packet{port: port, from: host(dp.IPv4, port, 2), to: host(dp.IPv4, port, 1)})
			copy(marker.data, l.MAC[:])
			frames, markers[marker.number()] = append(frames, marker), true
		}
	}
	check(b.t, w.send(frames...))
	for len(markers) > 0 || len(out) < expected {
		f, ok := w.next(patience)
		switch {
		case !ok && len(markers) > 0:
			b.t.Fatal("the router does not answer")
		case !ok:
			return out
		case markers[f.number()]:
			delete(markers, f.number())
		case f.number() != 0 && !isRedirect(f):
			out = append(out, normal(f))
		}
	}
	return out
}

func isRedirect(f frame) bool { return !f.isIPv4() && f.isICMP() && f.data[54] == 137 }

// An outcome is what became of some packets.
type outcome struct {
	// Sent on, and answered with an error, by both routers alike.
	Delivered, Refused int
	// Forwarded without the control plane.
	Fast int
}

// compare sends the packets to both routers, and fails unless the same frames
// come out of the same ports.
func (b *bed) compare(packets ...packet) (o outcome) {
	b.t.Helper()
	before := b.totals()
	for chunk := range slices.Chunk(packets, window) {
		var frames []frame
		for _, p := range chunk {
			frames = append(frames, b.build(p))
		}
		want := b.through(b.refWires, frames, 0)
		got := b.through(b.wires, frames, len(want))
		for _, f := range want {
			i := slices.IndexFunc(got, func(g frame) bool { return g.port == f.port && bytes.Equal(g.data, f.data) })
			if i < 0 {
				b.t.Errorf("packet %d: only Linux sent %v", f.number(), f)
				continue
			}
			got = slices.Delete(got, i, i+1)
			o.Refused += bit(f.isICMP())
			o.Delivered += bit(!f.isICMP())
		}
		for _, f := range got {
			b.t.Errorf("packet %d: only the data plane sent %v", f.number(), f)
		}
		if b.t.Failed() {
			b.t.FailNow()
		}
	}
	o.Fast = b.totals().since(before).Forwarded
	return o
}

var (
	fast    = outcome{Delivered: 1, Fast: 1}
	slow    = outcome{Delivered: 1}
	refused = outcome{Refused: 1}
	lost    = outcome{}
)

func (b *bed) expect(name string, want outcome, p packet) {
	b.t.Helper()
	b.t.Log(name)
	if got := b.compare(p); got != want {
		b.t.Errorf("%s: got %+v, want %+v", name, got, want)
	}
}

// deliver sends packets to the data plane alone, and returns the frame that each
// came out as. All must.
func (b *bed) deliver(packets ...packet) (out []frame) {
	b.t.Helper()
	for chunk := range slices.Chunk(packets, window) {
		var frames []frame
		for _, p := range chunk {
			frames = append(frames, b.build(p))
		}
		got := b.through(b.wires, frames, len(frames))
		if len(got) != len(frames) {
			b.t.Fatalf("%d packets came out as %d: %v", len(frames), len(got), got)
		}
		slices.SortFunc(got, func(f, g frame) int { return f.number() - g.number() })
		out = append(out, got...)
	}
	return out
}
