package controlplane

import (
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"
)

// capabilitiesOf returns all that a daemon's container keeps.
func capabilitiesOf(daemon string) []uintptr {
	kept := []uintptr{
		// To set up its folders, become its own user, and be supervised.
		unix.CAP_CHOWN, unix.CAP_DAC_OVERRIDE, unix.CAP_FOWNER, unix.CAP_SETGID, unix.CAP_SETUID, unix.CAP_KILL,
		unix.CAP_NET_BIND_SERVICE, unix.CAP_NET_BROADCAST, unix.CAP_NET_ADMIN, unix.CAP_NET_RAW,
	}
	if daemon == "frr" { // its daemons refuse to start without it
		kept = append(kept, unix.CAP_SYS_ADMIN)
	}
	return kept
}

// toEnter is what it takes to join a container's namespaces, and to give these up.
var toEnter = []uintptr{unix.CAP_SYS_ADMIN, unix.CAP_SYS_CHROOT, unix.CAP_SETPCAP}

// limitCapabilities bounds what the programs that the calling thread runs can have.
func limitCapabilities(kept []uintptr) error {
	// Root's programs get the inheritable ones, whatever the bound.
	header, sets := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, [2]unix.CapUserData{}
	if err := unix.Capget(&header, &sets[0]); err != nil {
		return fmt.Errorf("read the capabilities: %w", err)
	}
	sets[0].Inheritable, sets[1].Inheritable = 0, 0
	if err := unix.Capset(&header, &sets[0]); err != nil {
		return fmt.Errorf("drop the inheritable capabilities: %w", err)
	}
	for capability := uintptr(0); ; capability++ {
		if slices.Contains(kept, capability) {
			continue
		}
		if err := unix.Prctl(unix.PR_CAPBSET_DROP, capability, 0, 0, 0); errors.Is(err, unix.EINVAL) {
			return nil // past the kernel's last
		} else if err != nil {
			return fmt.Errorf("drop capability %d: %w", capability, err)
		}
	}
}
