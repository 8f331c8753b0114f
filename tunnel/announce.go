package tunnel

import (
	"context"
	"encoding/binary"
	"math/rand/v2"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// announcement is the RARP request with which hypervisors tell switches where
// an address is. Its padding lets the sender know it again.
func announcement(mac [6]byte, nonce uint64) []byte {
	const ethernet, reverseRequest = 1, 3
	frame := make([]byte, minFrame)
	copy(frame, "\xff\xff\xff\xff\xff\xff")
	copy(frame[6:], mac[:])
	binary.BigEndian.PutUint16(frame[12:], unix.ETH_P_RARP)
	binary.BigEndian.PutUint16(frame[14:], ethernet)
	binary.BigEndian.PutUint16(frame[16:], unix.ETH_P_IP)
	frame[18], frame[19] = 6, 4
	binary.BigEndian.PutUint16(frame[20:], reverseRequest)
	copy(frame[22:], mac[:])
	copy(frame[32:], mac[:])
	binary.BigEndian.PutUint64(frame[44:], magic)
	binary.BigEndian.PutUint64(frame[52:], nonce)
	return frame
}

// announce tells the segment that the jack's address is here.
func (j *Jack) announce() error {
	return ignoreLoss(j.panel.injector.send(newMark(bpfOpOP_PUT, j.id), announcement(j.slot().Mac, 0)))
}

// announceThroughTarget has the target of a handover announce mac, until the
// source hears it on the segment. By then every switch between them has too.
func (j *Jack) announceThroughTarget(ctx context.Context, mac [6]byte) error {
	return persist(ctx, func(ctx context.Context) error {
		nonce := rand.Uint64() | 1
		err := j.locked(func() error {
			atomic.StoreUint64(&j.slot().Awaited, nonce)
			return nil
		})
		if err != nil {
			return err
		}
		if err := ignoreLoss(j.panel.injector.send(newMark(bpfOpOP_RELAY, j.id), announcement(mac, nonce))); err != nil {
			return err
		}
		return await(ctx, func() (heard bool, err error) {
			err = j.locked(func() error {
				heard = atomic.LoadUint64(&j.slot().Awaited) == 0
				return nil
			})
			return heard, err
		})
	})
}
