package controlplane

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
)

// instructionSets matches the flags in /proc/cpuinfo that a program can pick
// its code by. The C library and OpenSSL do that once, as a daemon starts.
var instructionSets = regexp.MustCompile(`^(avx.*|amx.*|s?sse.*|bmi\d|fma4?|f16c|abm|adx|aes|vaes|gfni|v?pclmulqdq|sha_ni|movbe|popcnt|rdrand|rdseed|rtm|xsavec?|cx16)$`)

// CPUFeatures lists the instruction sets that this host's daemons may be using.
func CPUFeatures() ([]string, error) {
	text, err := os.ReadFile("/proc/cpuinfo")
	if err != nil {
		return nil, err
	}
	for line := range strings.Lines(string(text)) {
		if key, flags, _ := strings.Cut(line, ":"); strings.TrimSpace(key) == "flags" {
			return slices.DeleteFunc(strings.Fields(flags), func(flag string) bool { return !instructionSets.MatchString(flag) }), nil
		}
	}
	return nil, nil
}

// CheckCPU fails if this host's processor lacks any of the features.
func CheckCPU(features []string) error {
	have, err := CPUFeatures()
	if err != nil {
		return err
	}
	missing := slices.DeleteFunc(slices.Clone(features), func(f string) bool { return slices.Contains(have, f) })
	if len(missing) > 0 {
		return fmt.Errorf("the processor lacks %s, which the running daemons may use", strings.Join(missing, ", "))
	}
	return nil
}
