package image

import (
	"archive/tar"
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/klauspost/compress/zstd"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func shell(t *testing.T, dir, script string) string {
	t.Helper()
	cmd := exec.Command("sh", "-ec", script)
	cmd.Dir = dir
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	return string(output)
}

const describe = `find . | sort | xargs stat -c '%N %F %a %u:%g %h %t,%T %Y'; cat bin/su`

func sampleTree(t *testing.T) (dir, digest string, archive []byte) {
	t.Helper()
	if os.Geteuid() != 0 {
		t.Skip("owners need root")
	}
	dir = t.TempDir()
	shell(t, dir, `mkdir bin dev; mkdir -m 1777 tmp; echo text >bin/su; chown 7:8 bin/su; chmod 4750 bin/su
		ln bin/su bin/again; ln -s /bin/su link; chown -h 9 link; mkfifo dev/pipe
		find . | xargs touch -h -d @1000000000`)
	var packed bytes.Buffer
	return dir, must(Pack(dir, &packed)), packed.Bytes()
}

func TestTreeSurvivesAndPacksTheSame(t *testing.T) {
	dir, digest, archive := sampleTree(t)
	store := must(Open(t.TempDir()))
	var wg sync.WaitGroup
	for range 4 {
		wg.Go(func() {
			if err := store.Put(digest, bytes.NewReader(archive)); err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	root := must(store.Root(digest))
	if want, got := shell(t, dir, describe), shell(t, root, describe); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
	if again := must(Pack(root, io.Discard)); again != digest {
		t.Errorf("the copy packs to %s, not %s", again, digest)
	}
	stored := must(store.Archive(digest))
	defer stored.Close()
	if !bytes.Equal(must(io.ReadAll(stored)), archive) {
		t.Error("the archive changed")
	}
	if images := must(store.List()); !slices.Equal(images, []Info{{digest, int64(len(archive))}}) {
		t.Errorf("listed %v", images)
	}
}

func TestOpenRecoversFromPowerLoss(t *testing.T) {
	dir, digest, archive := sampleTree(t)
	home := t.TempDir()
	if err := must(Open(home)).Put(digest, bytes.NewReader(archive)); err != nil {
		t.Fatal(err)
	}
	shell(t, home, `cd v1/*; echo earlier >boot; : >root/bin/su; mkdir ../incoming-1`)
	if got := shell(t, must(must(Open(home)).Root(digest)), describe); got != shell(t, dir, describe) {
		t.Errorf("the root is still damaged:\n%s", got)
	}
	if entries := must(os.ReadDir(filepath.Join(home, layout))); len(entries) != 1 {
		t.Errorf("left %v", entries)
	}
}

func archiveOf(headers ...tar.Header) []byte {
	var b bytes.Buffer
	encoder := must(zstd.NewWriter(&b))
	w := tar.NewWriter(encoder)
	for _, header := range headers {
		header.Uid, header.Gid = os.Getuid(), os.Getgid()
		if err := w.WriteHeader(&header); err != nil {
			panic(err)
		}
	}
	w.Close()
	encoder.Close()
	return b.Bytes()
}

func TestBadArchivesLeaveNothing(t *testing.T) {
	home := t.TempDir()
	store := must(Open(filepath.Join(home, "store")))
	shell(t, home, "echo mine >victim")
	const state = `find . -mindepth 1 ! -name v1 | sort | xargs stat -c '%n %a %h %s'`
	before := shell(t, home, state)
	link := func(target string) tar.Header {
		return tar.Header{Name: "a", Typeflag: tar.TypeSymlink, Linkname: target}
	}
	for name, archive := range map[string][]byte{
		"dots":                 archiveOf(tar.Header{Name: "../../../../new"}),
		"absolute":             archiveOf(tar.Header{Name: home + "/new"}),
		"under absolute link":  archiveOf(link(home), tar.Header{Name: "a/new"}),
		"under relative link":  archiveOf(link("../../../.."), tar.Header{Name: "a/new"}),
		"file over a link":     archiveOf(link(home+"/victim"), tar.Header{Name: "a"}),
		"folder over a link":   archiveOf(link(home+"/store"), tar.Header{Name: "a", Typeflag: tar.TypeDir, Mode: 0o777}),
		"hard link to outside": archiveOf(tar.Header{Name: "a", Typeflag: tar.TypeLink, Linkname: "../../../../victim"}),
		"device":               archiveOf(tar.Header{Name: "etc/frr/frr.conf", Typeflag: tar.TypeChar, Devmajor: 1, Devminor: 3}),
		"hard link by a link":  archiveOf(link(home), tar.Header{Name: "b", Typeflag: tar.TypeLink, Linkname: "a/victim"}),
		"not zstd":             []byte("plain text"),
		"no bytes":             nil,
		"cut short":            archiveOf(tar.Header{Name: "a", Size: 10}),
	} {
		digest := fmt.Sprintf("sha256:%x", sha256.Sum256(archive))
		if err := store.Put(digest, bytes.NewReader(archive)); err == nil || store.Has(digest) {
			t.Errorf("%s: it was stored", name)
		}
	}
	other := algorithm + strings.Repeat("0", 64)
	for _, digest := range []string{other, "sha256:../..", ""} {
		if err := store.Put(digest, bytes.NewReader(archiveOf(tar.Header{Name: "a"}))); err == nil {
			t.Errorf("stored as %q", digest)
		}
	}
	if _, err := store.Root(other); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a missing image gives %v", err)
	}
	if after := shell(t, home, state); after != before {
		t.Errorf("before:\n%s\nafter:\n%s", before, after)
	}
}

func TestDevicesAreLeftOut(t *testing.T) {
	root := filepath.Join(t.TempDir(), "root")
	archive := archiveOf(tar.Header{Name: "./dev/", Typeflag: tar.TypeDir, Mode: 0o755}, tar.Header{Name: "./dev/null", Typeflag: tar.TypeChar, Devmajor: 1, Devminor: 3})
	if err := unpack(bytes.NewReader(archive), root); err != nil {
		t.Fatal(err)
	}
	if devices := must(os.ReadDir(filepath.Join(root, "dev"))); len(devices) > 0 {
		t.Errorf("made %v", devices)
	}
}

// The fuzzer writes the entries, since it would seldom get past the checksums.
func FuzzUnpack(f *testing.F) {
	f.Add("d", "d/link", "../..", "d/link/file", "d/link", []byte{tar.TypeDir, tar.TypeSymlink, tar.TypeReg}, []byte{})
	f.Add("a", "b", "../victim", "c", "b", []byte{tar.TypeFifo, tar.TypeSymlink, tar.TypeLink}, []byte("rest"))
	f.Fuzz(func(t *testing.T, a, b, bTarget, c, cTarget string, kinds, rest []byte) {
		home := t.TempDir()
		victim := filepath.Join(home, "victim")
		if err := os.WriteFile(victim, []byte("mine"), 0o400); err != nil {
			t.Fatal(err)
		}
		state := func() string {
			stat := must(os.Lstat(victim)).Sys().(*syscall.Stat_t)
			return fmt.Sprint(stat.Ino, stat.Mode, stat.Nlink, stat.Size, stat.Mtim, must(os.Stat(home)).Mode())
		}
		before := state()
		var archive bytes.Buffer
		w := tar.NewWriter(&archive)
		for i, header := range []tar.Header{{Name: a}, {Name: b, Linkname: bTarget}, {Name: c, Linkname: cTarget}}[:min(len(kinds), 3)] {
			// Should the guard fail, the harm must stay within this test's folders.
			if path.IsAbs(header.Name) || path.IsAbs(header.Linkname) || strings.Count(a+b+bTarget+c+cTarget, "..") > 2 {
				t.Skip()
			}
			header.Typeflag, header.Mode, header.Uid, header.Gid = kinds[i], 0o777, os.Getuid(), os.Getgid()
			if w.WriteHeader(&header) != nil {
				t.Skip()
			}
		}
		packed := zstd.EncodeTo(nil, append(archive.Bytes(), rest...))
		_ = unpack(bytes.NewReader(packed), filepath.Join(home, "root"))
		if after := state(); after != before || len(must(os.ReadDir(home))) != 2 || len(must(os.ReadDir(filepath.Dir(home)))) != 1 {
			t.Errorf("%s became %s, beside %v", before, after, must(os.ReadDir(home)))
		}
	})
}
