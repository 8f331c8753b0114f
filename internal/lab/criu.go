package lab

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os/exec"
)

// chooseCRIU returns the agents' criu_root: none if this machine's own CRIU
// works, or else the cache's. One trial here spares each agent its own.
func (b *builder) chooseCRIU(ctx context.Context) (string, error) {
	if len(b.record.Routers) == 0 {
		return "", nil // if routers are applied later, the agents choose
	}
	version, reason := b.tryOwnCRIU(ctx)
	if reason == nil {
		b.say("using %s", version)
		return "", nil
	}
	b.say("using the CRIU in %s, since %v", b.cache.Dir, reason)
	return b.cache.CRIU(ctx)
}

// tryOwnCRIU leaves the trial to vroom, since this may be another program.
func (b *builder) tryOwnCRIU(ctx context.Context) (string, error) {
	if _, err := exec.LookPath("criu"); err != nil {
		return "", errors.New("this machine has none of its own")
	}
	// It also fails for what a lab can do without, so only its findings count.
	output, err := exec.CommandContext(ctx, b.Binary, "doctor", "--criu-root=", "-o", "json").Output()
	var findings []struct{ Name, Status, Detail string }
	err = errors.Join(err, json.Unmarshal(output, &findings))
	for _, f := range findings {
		if f.Name == "CRIU" && f.Status == "ok" {
			return f.Detail, nil
		} else if f.Name == "CRIU" {
			return "", errors.New(f.Detail)
		}
	}
	return "", fmt.Errorf("this machine's own could not be tried: %w", err)
}
