// Package tunnel is a patch panel for Ethernet frames, written in eBPF.
//
// A [Jack] is the host's end of a veth, or a NIC. What arrives on it goes to
// one [Output]: nowhere, another jack, a jack on another host by way of keyed
// GRE, or an Ethernet segment. The output changes between one frame and the
// next, so a link can be moved under traffic.
//
// All state is in the kernel. Frames flow with no process running, and [Open]
// adopts what an earlier process left. Only a [Hold] dies with its process.
//
// Methods may be called concurrently, but one process at a time may have a
// namespace's panel open.
package tunnel

//go:generate go tool bpf2go -target bpfel -type limit -type target -type role -type op -type far_end bpf bpf/panel.c -- -mcpu=v3 -Wall -Werror -I/usr/include/x86_64-linux-gnu -I/usr/include/aarch64-linux-gnu
//go:generate go tool bpf2go -target bpfel -no-global-types express bpf/express.c -- -mcpu=v3 -Wall -Werror -I/usr/include/x86_64-linux-gnu -I/usr/include/aarch64-linux-gnu
