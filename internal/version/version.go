// Package version names this build.
package version

import "runtime/debug"

// stamp is set by the linker, for "make VERSION=1.2.3".
var stamp string

// String returns the version that the build was given, or else the one that the
// go command took from the repository.
func String() string {
	if stamp != "" {
		return stamp
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}
