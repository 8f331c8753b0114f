package setup

import (
	"crypto/sha256"
	"fmt"
	"io/fs"

	"github.com/vroom-net/vroom/deploy"
)

// recipeKey changes whenever a script that goes into the item does.
func recipeKey(name string) (string, error) {
	scripts := []string{"build", name}
	if name != criuRecipe {
		scripts = append(scripts, "router")
	}
	sum := sha256.New()
	for _, script := range scripts {
		text, err := fs.ReadFile(deploy.Recipes, "images/"+script+".sh")
		if err != nil {
			return "", err
		}
		sum.Write(text)
	}
	return fmt.Sprintf("%s-%.6x", name, sum.Sum(nil)), nil
}
