package imageimport

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"strings"

	"github.com/google/go-containerregistry/pkg/authn"
	"github.com/google/go-containerregistry/pkg/name"
	"github.com/google/go-containerregistry/pkg/v1/remote"
	"github.com/google/go-containerregistry/pkg/v1/remote/transport"
)

var (
	likeFile = regexp.MustCompile(`^[./~]|\.(tar|tgz|gz|zst|bz2|xz|oci)$`)
	// The last part has a tag or a digest, or the first is a host.
	likeReference = regexp.MustCompile(`[:@][^/]+$|^(localhost|[^/]*[.:][^/]*)/.`)
	hasTag        = regexp.MustCompile(`:[^/]+$`)
)

// reference refuses what may be a mistyped file, whose name no registry should hear.
func reference(source string) (name.Reference, error) {
	switch {
	case likeFile.MatchString(source):
		return nil, errors.New("there is no such file or folder")
	case !likeReference.MatchString(source):
		return nil, errors.New("there is no such file or folder; for an image in a registry, add its tag")
	}
	ref, err := name.ParseReference(source)
	if err != nil {
		return nil, errors.New("there is no such file or folder, and it is no valid reference to an image in a registry")
	}
	return ref, nil
}

func (im *importer) readRegistry(ctx context.Context, source string) error {
	source = strings.TrimPrefix(source, "docker://")
	ref, err := reference(source)
	if err != nil {
		return err
	}
	if im.name = source; !hasTag.MatchString(source) {
		im.name += ":latest"
	}
	img, err := remote.Image(ref, remote.WithContext(ctx), remote.WithPlatform(platform), remote.WithAuthFromKeychain(authn.DefaultKeychain))
	if refusal, ok := errors.AsType[*transport.Error](err); ok {
		switch host := ref.Context().RegistryStr(); refusal.StatusCode {
		case http.StatusUnauthorized, http.StatusForbidden:
			return fmt.Errorf("%s refuses access to it; check its name, and run \"docker login %[1]s\" as this user", host)
		case http.StatusNotFound:
			return fmt.Errorf("%s has no such image", host)
		}
	}
	if err != nil {
		return err
	}
	return im.readImage(ctx, img)
}
