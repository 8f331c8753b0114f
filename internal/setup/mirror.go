package setup

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"strings"
)

// findMirror returns $VROOM_MIRROR, or else the Debian mirror that this machine
// installs from.
func findMirror(ctx context.Context) (string, error) {
	if mirror := os.Getenv("VROOM_MIRROR"); mirror != "" {
		return mirror, nil
	}
	// Without release information apt answers even before its first update.
	sources, err := exec.CommandContext(ctx, "apt-get", "indextargets", "--no-release-info",
		"--format", "$(REPO_URI) $(RELEASE) $(COMPONENT)").Output()
	if mirror := pickMirror(string(sources)); err == nil && mirror != "" {
		return mirror, nil
	}
	return "", errors.New("this machine's apt sources name no Debian mirror; set VROOM_MIRROR to the URL of one")
}

// pickMirror takes lines of URI, suite and component. Vendors name their suites
// after Debian's too, so a source that also has the updates suite is preferred.
func pickMirror(sources string) string {
	var plain string
	for line := range strings.Lines(sources) {
		fields := strings.Fields(line)
		if len(fields) != 3 || fields[2] != "main" {
			continue
		}
		suite, updates := strings.CutSuffix(fields[1], "-updates")
		switch suite {
		case "bookworm", "trixie", "forky", "sid", "oldstable", "stable", "testing", "unstable":
		default:
			continue
		}
		if updates {
			return fields[0]
		}
		if plain == "" || !strings.HasSuffix(plain, "/debian/") && strings.HasSuffix(fields[0], "/debian/") {
			plain = fields[0]
		}
	}
	return plain
}
