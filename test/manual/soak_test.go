//go:build soak

package manual

func init() { long = true }
