package adjacency

import (
	"fmt"
	"regexp"
	"strconv"
	"time"
)

const day = 24 * time.Hour

// ageForms are ospf6d's, as in 2d03:04:05, and isisd's, as in 1w2d3h5s or "-".
var ageForms = []struct {
	syntax *regexp.Regexp
	units  []time.Duration
}{
	{regexp.MustCompile(`^(?:(\d+)d)?(\d+):(\d+):(\d+)$`), []time.Duration{day, time.Hour, time.Minute, time.Second}},
	{
		regexp.MustCompile(`^-?(?:(\d+)Y)?(?:(\d+)M)?(?:(\d+)w)?(?:(\d+)d)?(?:(\d+)h)?(?:(\d+)m)?(?:(\d+)s)?$`),
		[]time.Duration{365 * day, 365 * day / 12, 7 * day, day, time.Hour, time.Minute, time.Second},
	},
}

func parseAge(text string) (age time.Duration, err error) {
	for _, form := range ageForms {
		if parts := form.syntax.FindStringSubmatch(text); parts != nil {
			for i, unit := range form.units {
				n, _ := strconv.Atoi(parts[1+i]) // a part that is left out is zero
				age += time.Duration(n) * unit
			}
			return age, nil
		}
	}
	return 0, fmt.Errorf("%q is not an uptime", text)
}
