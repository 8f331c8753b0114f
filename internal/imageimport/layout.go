package imageimport

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/layout"
)

// A listed image is one of those in an OCI layout.
type listed struct {
	index v1.ImageIndex
	v1.Descriptor
	name string
}

func (im *importer) readLayout(ctx context.Context, dir string) error {
	index, err := layout.ImageIndexFromPath(dir)
	if err != nil {
		return err
	}
	images, err := im.list(index, "", 0)
	if err != nil {
		return err
	}
	var platforms []string
	images = slices.DeleteFunc(images, func(l listed) bool {
		// Attestations are listed as images for the platform "unknown".
		if l.Platform != nil && l.Platform.OS != "unknown" {
			platforms = append(platforms, l.Platform.String())
		}
		return l.Platform != nil && !l.Platform.Satisfies(platform)
	})
	if len(images) == 0 {
		return fmt.Errorf("it has no image for %s, only for %s", platform, cmp.Or(strings.Join(platforms, ", "), "nothing"))
	}
	chosen, err := choose(images, im.wanted)
	if err != nil {
		return err
	}
	im.name = cmp.Or(chosen.name, im.name)
	img, err := chosen.index.Image(chosen.Digest)
	if err != nil {
		return err
	}
	return im.readImage(ctx, img)
}

// choose never goes by the order of the index.
func choose(images []listed, wanted string) (listed, error) {
	differ := func(l listed) bool { return l.Digest != images[0].Digest }
	if slices.ContainsFunc(images, differ) && slices.ContainsFunc(images, func(l listed) bool { return l.name != images[0].name }) {
		var names []string
		for _, l := range images {
			if l.name != "" && !slices.Contains(names, l.name) {
				names = append(names, l.name)
			}
		}
		if !slices.Contains(names, wanted) {
			return listed{}, errSeveral(names)
		}
		images = slices.DeleteFunc(images, func(l listed) bool { return l.name != wanted })
	}
	// Of the builds for several levels of amd64, the lowest runs on every host.
	lowest := slices.MinFunc(images, func(a, b listed) int { return cmp.Compare(a.level(), b.level()) }).level()
	images = slices.DeleteFunc(images, func(l listed) bool { return l.level() != lowest })
	switch {
	case !slices.ContainsFunc(images, differ):
		return images[0], nil
	case images[0].name == "":
		return listed{}, errSeveral(nil)
	}
	return listed{}, fmt.Errorf("it holds several images named %s; save one by itself", images[0].name)
}

func (l listed) level() string {
	if l.Platform == nil {
		return "v1"
	}
	return cmp.Or(l.Platform.Variant, "v1")
}

// list gives each image the name of the outermost entry that has one.
func (im *importer) list(index v1.ImageIndex, name string, depth int) (images []listed, err error) {
	manifest, err := index.IndexManifest()
	if err != nil {
		return nil, err
	}
	for _, entry := range manifest.Manifests {
		own := cmp.Or(name, entry.Annotations["io.containerd.image.name"], entry.Annotations["org.opencontainers.image.ref.name"])
		if own != "" && !hasTag.MatchString(own) { // it is only the tag
			own = strings.TrimSuffix(im.name, "latest") + own
		}
		switch {
		case entry.MediaType.IsImage():
			images = append(images, listed{index, entry, own})
		case entry.MediaType.IsIndex() && depth < 4:
			inner, err := index.ImageIndex(entry.Digest)
			if err != nil {
				return nil, err
			}
			more, err := im.list(inner, own, depth+1)
			if err != nil {
				return nil, err
			}
			images = append(images, more...)
		}
	}
	return images, nil
}
