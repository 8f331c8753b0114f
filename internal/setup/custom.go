package setup

import (
	"context"
	"crypto/sha256"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// Custom returns the folder that a caller's own recipe builds, building it if
// need be. The recipe is images/build.sh in recipes, and takes the arguments of
// the built-in one.
func (c Cache) Custom(ctx context.Context, name string, recipes fs.FS) (string, error) {
	script, err := fs.ReadFile(recipes, "images/build.sh")
	if err != nil {
		return "", err
	}
	sum := sha256.Sum256(script)
	dir, err := filepath.Abs(filepath.Join(c.Dir, fmt.Sprintf("%s-%.6x", name, sum[:])))
	if err != nil {
		return "", err
	}
	return c.produce(ctx, name, dir, recipes, os.Rename)
}
