// Package deploy holds what is installed beside the binary, or built by it.
package deploy

import "embed"

// Recipes holds the scripts under images/ that build the router images and
// CRIU's root.
//
//go:embed images/*.sh
var Recipes embed.FS
