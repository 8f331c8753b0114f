//go:build soak

// Package images runs routers from images that users bring.
package images

import (
	"archive/tar"
	"bytes"
	"io"
	"log"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/google/go-containerregistry/pkg/name"
	"github.com/google/go-containerregistry/pkg/registry"
	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/empty"
	"github.com/google/go-containerregistry/pkg/v1/mutate"
	"github.com/google/go-containerregistry/pkg/v1/remote"
	"github.com/google/go-containerregistry/pkg/v1/tarball"
	"github.com/google/go-containerregistry/pkg/v1/types"

	"github.com/vroom-net/vroom/internal/lab"
	"github.com/vroom-net/vroom/internal/probe"
	"github.com/vroom-net/vroom/internal/setup"
	"github.com/vroom-net/vroom/test/internal/bed"
)

func TestMain(m *testing.M) { bed.Main(m) }

// likeAlpine is Debian's FRR, with a layer that makes it differ as the image of
// FRR's own Dockerfile does: tini is in /sbin, /var/run is an absolute link,
// there is no configuration but the daemons file, and /run/frr exists.
func likeAlpine(b *bed.Bed) v1.Image {
	built, err := setup.Cache{Dir: setup.DefaultDir()}.Image(b.Context(), "frr")
	b.Must(err)
	base, err := tarball.LayerFromFile(built.Path, tarball.WithMediaType(types.OCILayerZStd))
	b.Must(err)
	var changes bytes.Buffer
	w := tar.NewWriter(&changes)
	for _, h := range []tar.Header{
		{Name: "sbin/tini", Typeflag: tar.TypeLink, Linkname: "usr/bin/tini"},
		{Name: "usr/bin/.wh.tini"}, {Name: "etc/frr/.wh.vtysh.conf"}, {Name: "etc/frr/.wh.frr.conf"},
		{Name: "var/run", Typeflag: tar.TypeSymlink, Linkname: "/run"},
		{Name: "var/run/frr/", Typeflag: tar.TypeDir, Mode: 0o755, Uid: 101, Gid: 101},
	} {
		b.Must(w.WriteHeader(&h))
	}
	b.Must(w.Close())
	top, err := tarball.LayerFromOpener(func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(changes.Bytes())), nil })
	b.Must(err)
	img, err := mutate.AppendLayers(empty.Image, base, top)
	b.Must(err)
	return img
}

func TestARouterMovesWithAnImportedImage(t *testing.T) {
	b := bed.Up(t, "testdata/lans.clab.yml", lab.Options{Hosts: 2})
	server := httptest.NewServer(registry.New(registry.Logger(log.New(io.Discard, "", 0))))
	defer server.Close()
	reference, err := name.ParseReference(server.Listener.Addr().String() + "/frr:10")
	b.Must(err)
	b.Must(remote.Write(reference, likeAlpine(b)))

	env := []string{"VROOM_CACHE=" + t.TempDir(), "DOCKER_CONFIG=" + t.TempDir(), "VROOM_LAB=" + b.Lab.Name()}
	vroom := func(args ...string) string {
		outcome := bed.Vroom(t, env, args...)
		if t.Log(outcome.Stderr); outcome.Status != 0 {
			t.FailNow()
		}
		return strings.TrimSpace(outcome.Stdout)
	}
	digest := vroom("image", "import", reference.String(), "--name", "ours:10")
	vroom("apply", "-f", "testdata/router.yaml")
	if listed, got := vroom("image", "list"), b.Router("r1").GetSpec().GetImage(); got != digest || !strings.Contains(listed, digest) {
		t.Errorf("imported %s, r1 runs %s, and the list is:\n%s", digest, got, listed)
	}

	from, to := b.Endpoint("pc1", "10.0.1.2"), b.Endpoint("pc2", "10.0.2.2")
	b.Must(probe.Reach(b.Context(), from, to))
	flow, err := probe.StartFlow(probe.FlowSpec{From: from, To: to, Rate: 1000, Size: 100})
	b.Must(err)
	before := b.Sh("r1", "cat /run/frr/zebra.pid")
	b.Move("r1", "h2")
	result, err := flow.Stop()
	b.Must(err)
	if t.Log(result); !result.Whole() {
		t.Error("probes were lost or doubled")
	}
	if after := b.Sh("r1", "cat /run/frr/zebra.pid"); after != before || !strings.Contains(b.Tell("r1", "show ip route"), "10.0.2.0/24") {
		t.Errorf("zebra was process %s, and is %s or has lost its routes", before, after)
	}
}
