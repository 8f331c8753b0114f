// Package version names this build.
package version

import "runtime/debug"

// String returns the version that the go command stamped from the repository.
func String() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}
