package controlplane

import (
	"bufio"
	"bytes"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/klauspost/compress/s2"
	"google.golang.org/protobuf/encoding/protodelim"

	"github.com/vroom-net/vroom/controlplane/internal/memory"
	pb "github.com/vroom-net/vroom/proto/vroom/v1"
)

func streamOf(chunks ...*pb.Chunk) []byte {
	var stream bytes.Buffer
	for _, chunk := range chunks {
		_, _ = protodelim.MarshalTo(&stream, chunk)
	}
	return stream.Bytes()
}

func change(kind pb.FileChange_Kind, path, target string) *pb.Chunk {
	return &pb.Chunk{Chunk: &pb.Chunk_File{File: &pb.FileChange{
		Kind: kind, Path: path, LinkTarget: target, Mode: 0o777, Uid: 7, Size: 4, Data: s2.Encode(nil, []byte("text")),
	}}}
}

// outside describes all that is under top but for the two folders of a restore.
func outside(t *testing.T, top string) (state string) {
	must(t, filepath.WalkDir(top, func(name string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if name == top+"/home/root" || name == top+"/home/scratch" {
			return fs.SkipDir
		}
		info, err := entry.Info()
		stat := info.Sys().(*syscall.Stat_t)
		state += fmt.Sprintln(name, stat.Mode, stat.Uid, stat.Size, stat.Mtim)
		return err
	}))
	return state
}

// Whatever a source sends, nothing changes outside the router's folders.
func FuzzReceive(f *testing.F) {
	const directory, regular, symlink, fifo, remove = pb.FileChange_KIND_DIRECTORY, pb.FileChange_KIND_REGULAR,
		pb.FileChange_KIND_SYMLINK, pb.FileChange_KIND_FIFO, pb.FileChange_KIND_REMOVE
	page := []uint64{0x1000, 0x2000}
	f.Add(streamOf(
		&pb.Chunk{Chunk: &pb.Chunk_Pages{Pages: &pb.Pages{Pid: 1, Ranges: page, Data: s2.Encode(nil, make([]byte, 0x1000))}}},
		&pb.Chunk{Chunk: &pb.Chunk_MemoryMap{MemoryMap: &pb.MemoryMap{Pid: 1, Ranges: page}}},
		&pb.Chunk{Chunk: &pb.Chunk_Sockets{Sockets: &pb.Sockets{Sockets: []*pb.Socket{{Pid: 1, Fd: 3}}}}}))
	for _, name := range []string{"core-1.img", "../victim.img"} {
		f.Add(streamOf(&pb.Chunk{Chunk: &pb.Chunk_CriuImage{CriuImage: &pb.CriuImage{Name: name, Data: s2.Encode(nil, []byte("image"))}}}))
	}
	for _, kind := range []pb.FileChange_Kind{directory, regular, symlink, fifo, remove} {
		f.Add(streamOf(change(directory, "etc", ""), change(kind, "etc/a", "b"), change(kind, "../victim", "b")))
		for _, up := range []string{"/", ".."} {
			f.Add(streamOf(change(symlink, "a", up), change(kind, "a/victim", "b"), change(kind, "a/new", "b")))
			f.Add(streamOf(change(symlink, "a", up+"/victim"), change(kind, "a", "b")))
		}
	}
	f.Fuzz(func(t *testing.T, stream []byte) {
		top := t.TempDir()
		home := top + "/home"
		folder := func(name string) *mount {
			must(t, os.MkdirAll(filepath.Join(home, name), 0o700))
			root, err := os.OpenRoot(filepath.Join(home, name))
			must(t, err)
			return &mount{Root: root}
		}
		r := &Restore{root: folder("root"), scratch: folder("scratch"), buffer: make([]byte, imageChunk)}
		r.store = memory.NewStore(r.scratch.Root)
		defer r.Close()
		must(t, os.WriteFile(home+"/victim", []byte("mine"), 0o400))
		before := outside(t, top)
		for chunks, ups := bufio.NewReader(bytes.NewReader(stream)), 0; ; {
			chunk := &pb.Chunk{}
			if protodelim.UnmarshalFrom(chunks, chunk) != nil {
				break
			}
			// Should the guard fail, the harm must stay within this test's folder.
			file := chunk.GetFile()
			names := file.GetPath() + " " + chunk.GetCriuImage().GetName()
			if ups += strings.Count(names+" "+file.GetLinkTarget(), ".."); ups > 1 || names[0] == '/' || strings.Contains(names, " /") {
				break
			}
			if strings.HasPrefix(file.GetLinkTarget(), "/") {
				file.LinkTarget = home + file.GetLinkTarget()
			}
			_ = r.Receive(chunk)
		}
		if after := outside(t, top); after != before {
			t.Errorf("before:\n%s\nafter:\n%s", before, after)
		}
	})
}
