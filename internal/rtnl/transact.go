package rtnl

import (
	"bytes"
	"fmt"

	"golang.org/x/sys/unix"
)

// Get makes one request, and returns the body of the reply.
func (c *Conn) Get(typ uint16, body []byte) (reply []byte, err error) {
	err = c.request(typ, 0, body, len(c.in), func(m Message) error {
		reply = bytes.Clone(m.Body)
		return nil
	})
	return reply, err
}

// Transact sends requests in one datagram, however large, as netfilter wants a
// transaction. It returns the first refusal.
func (c *Conn) Transact(requests []Message) error {
	c.send()
	var datagram []byte
	for _, m := range requests {
		c.seq++
		datagram = appendMessage(datagram, m.Type, m.Flags, c.seq, m.Body)
	}
	err := unix.SetsockoptInt(c.fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, len(datagram)+batchBytes)
	if err == nil {
		_, err = unix.Write(c.fd, datagram)
	}
	if err != nil {
		return fmt.Errorf("send netlink transaction: %w", err)
	}
	return c.receive(len(c.in), func(m Message) error {
		if refusal := refusalIn(m); refusal != nil {
			return refusal
		}
		return nil
	})
}
