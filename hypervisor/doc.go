// Package hypervisor mirrors a control plane's network namespace into data
// planes and into other namespaces, on this host or another.
//
// A [Mirror] follows the namespace. Each [Feed] carries its state to one
// [Sink]: a data plane ([NewPlaneSink]), a namespace ([Replica]), or either of
// them on another host ([Remote] and [Serve]).
//
// State travels in rounds. A round is the difference between two consistent
// states, so a sink that falls behind skips the states between them and holds
// up nobody else.
package hypervisor
