package imageimport

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"encoding/base64"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-containerregistry/pkg/authn"
	"github.com/google/go-containerregistry/pkg/name"
	"github.com/google/go-containerregistry/pkg/registry"
	v1 "github.com/google/go-containerregistry/pkg/v1"
	"github.com/google/go-containerregistry/pkg/v1/empty"
	"github.com/google/go-containerregistry/pkg/v1/layout"
	"github.com/google/go-containerregistry/pkg/v1/mutate"
	"github.com/google/go-containerregistry/pkg/v1/remote"
	"github.com/google/go-containerregistry/pkg/v1/tarball"
	"github.com/klauspost/compress/zstd"

	"github.com/vroom-net/vroom/internal/image"
)

func must[T any](v T, err error) T {
	check(err)
	return v
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// archive takes "folder/", "file=content", "link->target", "link=>file" and
// "device!". What is under etc/frr belongs to FRR.
func archive(entries ...string) []byte {
	var b bytes.Buffer
	w := tar.NewWriter(&b)
	for _, entry := range entries {
		h, content := &tar.Header{Name: entry, Typeflag: tar.TypeDir, Mode: 0o755, ModTime: time.Unix(1e9, 0)}, ""
		if name, target, ok := strings.Cut(entry, "->"); ok {
			h.Name, h.Typeflag, h.Linkname, h.Mode = name, tar.TypeSymlink, target, 0o777
		} else if name, target, ok := strings.Cut(entry, "=>"); ok {
			h.Name, h.Typeflag, h.Linkname = name, tar.TypeLink, target
		} else if name, text, ok := strings.Cut(entry, "="); ok {
			h.Name, h.Typeflag, h.Size, content = name, tar.TypeReg, int64(len(text)), text
		} else if name, ok := strings.CutSuffix(entry, "!"); ok {
			h.Name, h.Typeflag = name, tar.TypeChar
		}
		if strings.HasPrefix(h.Name, "etc/frr") {
			h.Uid, h.Gid, h.Mode = 100, 101, 0o2750
		}
		check(w.WriteHeader(h))
		must(io.WriteString(w, content))
	}
	check(w.Close())
	return b.Bytes()
}

// alpine and frr are laid out as FRR's own Dockerfile does it.
var (
	alpine = []string{
		"bin/", "bin/busybox=", "bin/sh->/bin/busybox", "usr/", "usr/bin/", "usr/bin/install->/bin/busybox", "usr/lib/", "sbin/",
		"etc/", "etc/passwd=root:x:0:0\n", "etc/group=root:x:0:\n", "run/", "var/", "var/log/", "var/run->/run", "dev/", "dev/null!",
	}
	frr = []string{
		"sbin/tini=", "bin/bash=", "usr/bin/vtysh=", "usr/lib/frr/", "usr/lib/frr/watchfrr=", "usr/lib/frr/watchfrr.sh=", "usr/lib/frr/zebra=",
		"usr/lib/frr/frrcommon.sh=C_PATH=/etc/frr", "etc/frr/", "etc/frr/daemons=", "etc/passwd=frr:x:100:101\n", "etc/group=frr:x:101:\n", "var/run/frr/",
	}
)

func layered(architecture string, layers ...[]string) v1.Image {
	img := must(mutate.ConfigFile(empty.Image, &v1.ConfigFile{OS: "linux", Architecture: architecture}))
	for _, entries := range layers {
		img = must(mutate.AppendLayers(img, must(tarball.LayerFromOpener(func() (io.ReadCloser, error) {
			return io.NopCloser(bytes.NewReader(archive(entries...))), nil
		}))))
	}
	return img
}

func forPlatforms(images ...v1.Image) (index v1.ImageIndex) {
	index = empty.Index
	for _, img := range images {
		index = mutate.AppendManifests(index, mutate.IndexAddendum{Add: img, Descriptor: v1.Descriptor{Platform: must(img.ConfigFile()).Platform()}})
	}
	return index
}

func file(t testing.TB, content []byte) string {
	path := filepath.Join(t.TempDir(), "My FRR.tar")
	check(os.WriteFile(path, content, 0o600))
	return path
}

func saved(images map[string]v1.Image) []byte {
	var b bytes.Buffer
	tagged := map[name.Tag]v1.Image{}
	for tag, img := range images {
		tagged[must(name.NewTag(tag))] = img
	}
	check(tarball.MultiWrite(tagged, &b))
	return b.Bytes()
}

func importing(t testing.TB, source, name string) (Result, []byte, error) {
	var out bytes.Buffer
	work := t.TempDir()
	result, err := Import(t.Context(), source, name, work, &out)
	if left := must(os.ReadDir(work)); len(left) > 0 {
		t.Errorf("%v is left behind", left)
	}
	return result, out.Bytes(), err
}

// entries is the reverse of archive.
func entries(packed []byte) (list []string, headers map[string]*tar.Header) {
	decoder := must(zstd.NewReader(bytes.NewReader(packed)))
	defer decoder.Close()
	headers = map[string]*tar.Header{}
	for r := tar.NewReader(decoder); ; {
		h, err := r.Next()
		if err != nil {
			return list, headers
		}
		headers[h.Name] = h
		list = append(list, h.Name+map[byte]string{tar.TypeDir: "/", tar.TypeReg: "=", tar.TypeSymlink: "->", tar.TypeLink: "=>"}[h.Typeflag]+h.Linkname+string(must(io.ReadAll(r))))
	}
}

// serve starts a registry that wants a password, and gives Docker's configuration one.
func serve(t *testing.T, password string) (host string, push remote.Option) {
	store := registry.New(registry.Logger(log.New(io.Discard, "", 0)))
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, given, _ := r.BasicAuth(); given != "secret" {
			w.Header().Set("WWW-Authenticate", `Basic realm="test"`)
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		store.ServeHTTP(w, r)
	}))
	t.Cleanup(server.Close)
	host = server.Listener.Addr().String()
	t.Setenv("DOCKER_CONFIG", t.TempDir())
	config := fmt.Sprintf(`{"auths": {%q: {"auth": %q}}}`, host, base64.StdEncoding.EncodeToString([]byte("me:"+password)))
	check(os.WriteFile(filepath.Join(os.Getenv("DOCKER_CONFIG"), "config.json"), []byte(config), 0o600))
	return host, remote.WithAuth(&authn.Basic{Username: "me", Password: "secret"})
}

func TestEveryFormGivesTheSameImage(t *testing.T) {
	img, other := layered("amd64", alpine, frr), layered("arm64", alpine)
	index := forPlatforms(other, img)
	host, push := serve(t, "secret")
	check(remote.WriteIndex(must(name.ParseReference(host+"/net/frr:10")), index, push))

	dir := filepath.Join(t.TempDir(), "frr")
	check(must(layout.Write(dir, empty.Index)).AppendIndex(index, layout.WithAnnotations(map[string]string{"org.opencontainers.image.ref.name": "10.3"})))
	var oci, packed bytes.Buffer
	check(image.Tar(dir, &oci))
	w := gzip.NewWriter(&packed)
	must(w.Write(saved(map[string]v1.Image{"frr:10": img})))
	check(w.Close())

	flat := file(t, archive(slices.Concat(alpine, frr)...))
	want, archive, err := importing(t, flat, "")
	check(err)
	store := must(image.Open(t.TempDir()))
	check(store.Put(want.Digest, bytes.NewReader(archive)))

	for source, name := range map[string]string{
		host + "/net/frr:10":          host + "/net/frr:10",
		dir:                           "frr:10.3",
		file(t, oci.Bytes()):          "my-frr:10.3",
		file(t, packed.Bytes()):       "frr:10",
		file(t, archive):              "my-frr:latest",
		must(store.Root(want.Digest)): "root:latest",
		file(t, saved(map[string]v1.Image{"frr:10": img, "frr:arm": other})): "my-frr:latest",
	} {
		if got, _, err := importing(t, source, "frr:10"); err != nil || got.Digest != want.Digest || got.Name != name {
			t.Errorf("%s: got %+v, %v; want %s as %s", source, got, err, want.Digest, name)
		}
	}
}

func TestAlpinesLayoutIsMadeToFit(t *testing.T) {
	result, packed, err := importing(t, file(t, archive(slices.Concat(alpine, frr)...)), "")
	check(err)
	list, headers := entries(packed)
	if want := []string{"added an empty /etc/frr/vtysh.conf", "made /usr/bin/tini a link to /sbin/tini"}; !slices.Equal(result.Notes, want) {
		t.Errorf("notes: %q", result.Notes)
	}
	if !slices.Equal(result.Daemons, []string{"frr"}) || !slices.Contains(list, "usr/bin/tini->/sbin/tini") || !slices.Contains(list, "run/frr/") {
		t.Errorf("%v in %q", result.Daemons, list)
	}
	if h := headers["etc/frr"]; h.Uid != 100 || h.Gid != 101 || h.Mode != 0o2750 {
		t.Errorf("/etc/frr: %+v", h)
	}
}

func TestLayers(t *testing.T) {
	for name, c := range map[string]struct{ lower, upper, want string }{
		"a whiteout":                        {"x/a=1 x/b/c=2 x/d=3", "x/.wh.a= x/.wh.b= x/.wh.none= x/no/.wh.such=", "x/d=3"},
		"an opaque folder":                  {"x/a=1 x/b/c=2", "x/b/new=3 x/.wh..wh..opq= x/e=4", "x/b/ x/b/new=3 x/e=4"},
		"a whiteout spares its own layer":   {"x/a=1", "x/a=2 x/.wh.a=", "x/a=2"},
		"a folder is kept when named again": {"x/a=1", "x/", "x/a=1"},
		"a file over a folder":              {"x/a/b=1", "x/a=2", "x/a=2"},
		"a folder over a link":              {"x/a->b x/b/", "x/a/ x/a/c=1", "x/a/ x/a/c=1 x/b/"},
		"a hard link outlives its file":     {"x/z=1 x/a=>x/z x/b=>x/z", "x/.wh.z=", "x/a=1 x/b=>x/a"},
		"a hard link keeps the old content": {"x/a=1 x/b=>./x/a", "x/a=2", "x/a=2 x/b=1"},
		"a file replaces a link":            {"x/a->/etc/passwd", "x/a=1", "x/a=1"},
		"links lead no higher than /":       {"x/up->../../../x x/abs->/x", "x/up/a=1 /x/abs/b=2", "x/a=1 x/abs->/x x/b=2 x/up->../../../x"},
	} {
		img := layered("amd64", alpine, frr, strings.Fields(c.lower), strings.Fields(c.upper))
		_, packed, err := importing(t, file(t, saved(map[string]v1.Image{"frr:10": img})), "")
		check(err)
		list, _ := entries(packed)
		if got := strings.Join(list[slices.Index(list, "x/")+1:], " "); got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}

func TestRefusals(t *testing.T) {
	img, arm := layered("amd64", alpine, frr), layered("arm64", alpine, frr)
	with := func(more ...string) string { return file(t, archive(slices.Concat(alpine, frr, more)...)) }
	over := func(more ...string) string {
		return file(t, saved(map[string]v1.Image{"frr:10": layered("amd64", alpine, frr, more)}))
	}
	whole, armOnly := saved(map[string]v1.Image{"frr:10": img}), t.TempDir()
	must(layout.Write(armOnly, forPlatforms(arm)))
	config := must(img.ConfigFile())
	lying := bytes.Replace(whole, []byte(config.RootFS.DiffIDs[1].Hex), []byte(strings.Repeat("0", 64)), 1)
	host, push := serve(t, "secret")
	check(remote.Write(must(name.ParseReference(host+"/frr:arm")), arm, push))
	for source, want := range map[string]string{
		file(t, archive(alpine...)):             "it has no routing daemon",
		over("sbin/.wh.tini=", "bin/.wh.bash="): "it has frr, but lacks bash, for FRR's scripts; tini",
		with("etc/passwd=root:x:0:0"):           "a user and a group named frr",
		file(t, archive("usr/sbin/bird=")):      "a BIRD whose socket is /run/bird/bird.ctl",
		with("a/../../escape=1"):                `"../escape" lies outside the image`,
		with("a=>../../etc/shadow"):             "lies outside the image",
		with("a=>/etc/shadow"):                  "no file in the image",
		with("a->b", "b->a", "a/c=1"):           "a loop of links",
		with("bin/bash/x=1"):                    "is no folder",
		with("disk!"):                           "a device, outside /dev",
		file(t, []byte("FROM alpine")):          "it is no tar archive",
		file(t, whole[:len(whole)/2+100]):       "cut short",
		file(t, lying):                          "layer 2 of 2: it is damaged",
		armOnly:                                 "no image for linux/amd64, only for linux/arm64",
		host + "/frr:arm":                       "it is for linux/arm64, and vroom runs on linux/amd64",
		host + "/frr:none":                      "has no such image",
		file(t, saved(map[string]v1.Image{"a:1": img, "b:1": arm})): "several images; give --name with one of",
	} {
		if _, _, err := importing(t, source, ""); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}

	host, _ = serve(t, "wrong")
	if _, _, err := importing(t, host+"/frr:10", ""); err == nil || !strings.Contains(err.Error(), "docker login "+host) {
		t.Errorf("with a wrong password: %v", err)
	}
}

func TestALayoutOfSeveralImages(t *testing.T) {
	// Only the second can be imported.
	images := []v1.Image{layered("amd64", alpine), layered("amd64", alpine, frr)}
	for _, c := range []struct {
		names, variants [2]string
		wanted, refusal string
	}{
		{refusal: "none has a name"},
		{wanted: "mine:1", refusal: "none has a name"},
		{names: [2]string{"", "b:1"}, refusal: "give --name with one of b:1"},
		{names: [2]string{"b:1", "b:1"}, wanted: "b:1", refusal: "several images named b:1"},
		{names: [2]string{"", "b:1"}, wanted: "b:1"},
		{variants: [2]string{"v3", ""}},
	} {
		dir := t.TempDir()
		index := must(layout.Write(dir, empty.Index))
		for i, img := range images {
			check(index.AppendImage(img, layout.WithPlatform(v1.Platform{OS: "linux", Architecture: "amd64", Variant: c.variants[i]}),
				layout.WithAnnotations(map[string]string{"org.opencontainers.image.ref.name": c.names[i]})))
		}
		if _, _, err := importing(t, dir, c.wanted); (err == nil) != (c.refusal == "") || err != nil && !strings.Contains(err.Error(), c.refusal) {
			t.Errorf("%+v: got %v", c, err)
		}
	}
}

func TestAMistypedFileIsNoReference(t *testing.T) {
	for source, want := range map[string]bool{
		"frr.tar": false, "rootfs": false, "images/frr": false, "./frr:10": false, "a.b/frr.tar.gz": false, "Frr:10": false,
		"frr:10": true, "net/frr:v8.4.1": true, "registry.example.net/frr": true, "localhost:5000/frr": true,
	} {
		if _, err := reference(source); (err == nil) != want {
			t.Errorf("%s: %v", source, err)
		}
	}
}

// Whatever is imported, a host can unpack.
func FuzzImport(f *testing.F) {
	f.Add(archive(slices.Concat(alpine, frr, []string{"x/up->../..", "x/up/a=1", "b=>a", "x/.wh..wh..opq="})...))
	f.Add(saved(map[string]v1.Image{"frr:10": layered("amd64", alpine, frr)}))
	f.Fuzz(func(t *testing.T, content []byte) {
		if result, packed, err := importing(t, file(t, content), ""); err == nil {
			if err := must(image.Open(t.TempDir())).Put(result.Digest, bytes.NewReader(packed)); err != nil {
				t.Error(err)
			}
		}
	})
}
