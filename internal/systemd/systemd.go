// Package systemd speaks to the service manager, if there is one.
package systemd

import (
	"log/slog"

	"github.com/coreos/go-systemd/v22/daemon"
)

// Ready ends the wait of "systemctl start". The programs that this one starts
// afterwards cannot speak for it.
func Ready(log *slog.Logger) {
	if _, err := daemon.SdNotify(true, daemon.SdNotifyReady); err != nil {
		log.Warn("cannot tell systemd that the service is ready", "error", err)
	}
}
