package freeze

import (
	"archive/tar"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/vroom-net/vroom/internal/bench/feeder"
)

// moveStock times what a plain migration does while the router is stopped: dump
// to disk, copy, restore. The router itself runs on, for the next run.
func (b *bed) moveStock(ctx context.Context, r *Result) error {
	router, err := b.lab.Client().Router(ctx, routerName)
	if err != nil {
		return err
	}
	here, there := filepath.Join(b.lab.Dir(), "hosts", b.home, "stock"), filepath.Join(b.lab.Dir(), "hosts", b.spare, "stock")
	defer os.RemoveAll(here)
	if err := errors.Join(os.Mkdir(here, 0o700), os.Mkdir(there, 0o700)); err != nil {
		return err
	}
	criu := func(step string) (time.Duration, error) {
		took, err := b.output(ctx, b.home, b.binary, "bench", "stock", step, fmt.Sprint(router.GetPid()), here, b.criuRoot)
		if err != nil {
			return 0, err
		}
		return time.ParseDuration(took)
	}

	// Stock CRIU cannot dump a daemon that is reading the kernel's routes, as BIRD
	// does every minute. Only the dump that works is timed.
	dump, err := criu("dump")
	for giveUp := time.Now().Add(feeder.Patience); err != nil && strings.Contains(err.Error(), "has data to read") && time.Now().Before(giveUp); {
		r.note("stock CRIU found a netlink socket with unread data, and was run again")
		time.Sleep(time.Second)
		if err = errors.Join(os.RemoveAll(here), os.Mkdir(here, 0o700)); err == nil {
			dump, err = criu("dump")
		}
	}
	if err != nil {
		return err
	}
	start := time.Now()
	if r.CheckpointBytes, err = b.copy(ctx, here, there); err != nil {
		return fmt.Errorf("copy the dump: %w", err)
	}
	copying := time.Since(start)
	// The copy is restored beside the router, whose files and interfaces it needs.
	// Both hosts are this machine, so that takes no less time.
	if err := errors.Join(os.RemoveAll(here), os.Rename(there, here)); err != nil {
		return err
	}
	restore, err := criu("restore")
	if err != nil {
		return err
	}
	r.Dump, r.Copy, r.Restore = append(r.Dump, dump), append(r.Copy, copying), append(r.Restore, restore)
	r.Baseline = append(r.Baseline, dump+copying+restore)
	return nil
}

// copy sends a folder's files over the underlay, in one plain TCP stream.
func (b *bed) copy(ctx context.Context, from, to string) (bytes uint64, err error) {
	sender, receiver, err := b.crossUnderlay(ctx)
	if err != nil {
		return 0, err
	}
	defer context.AfterFunc(ctx, func() { receiver.Close() })()
	sent := make(chan error)
	go func() {
		w := tar.NewWriter(sender)
		sent <- cmp.Or(w.AddFS(os.DirFS(from)), w.Close(), sender.Close())
	}()
	bytes, err = receiveFiles(tar.NewReader(receiver), to)
	receiver.Close()
	return bytes, errors.Join(err, <-sent)
}

func (b *bed) crossUnderlay(ctx context.Context) (sender, receiver net.Conn, err error) {
	hosts, err := b.lab.Client().Hosts(ctx)
	if err != nil {
		return nil, nil, err
	}
	var address string
	for _, host := range hosts {
		if host.GetName() == b.spare {
			address = host.GetUnderlayAddress()
		}
	}
	var listener net.Listener
	err = b.lab.InNamespace(ctx, b.spare, func() (err error) {
		listener, err = net.Listen("tcp4", net.JoinHostPort(address, "0"))
		return err
	})
	if err != nil {
		return nil, nil, err
	}
	defer listener.Close()
	err = b.lab.InNamespace(ctx, b.home, func() (err error) {
		sender, err = new(net.Dialer).DialContext(ctx, "tcp4", listener.Addr().String())
		return err
	})
	if err != nil {
		return nil, nil, err
	}
	if receiver, err = listener.Accept(); err != nil {
		return nil, nil, errors.Join(err, sender.Close())
	}
	return sender, receiver, nil
}

func receiveFiles(archive *tar.Reader, dir string) (bytes uint64, err error) {
	for {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			return bytes, nil
		} else if err != nil {
			return 0, err
		}
		f, err := os.Create(filepath.Join(dir, filepath.Base(header.Name)))
		if err != nil {
			return 0, err
		}
		n, err := io.Copy(f, archive)
		if err := errors.Join(err, f.Close()); err != nil {
			return 0, err
		}
		bytes += uint64(n)
	}
}
