package controlplane

import (
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

type setting struct{ level, name, value int }

// unusual lists sockets with settings that are not the defaults, and that CRIU
// alone loses.
var unusual = []struct {
	family, kind, protocol int
	settings               []setting
}{
	{unix.AF_INET, unix.SOCK_RAW, 89, []setting{
		{unix.SOL_IP, unix.IP_MULTICAST_LOOP, 0}, {unix.SOL_IP, unix.IP_MULTICAST_TTL, 7},
		{unix.SOL_IP, unix.IP_RECVTTL, 1}, {unix.SOL_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_DONT},
	}},
	{unix.AF_INET6, unix.SOCK_RAW, 89, []setting{
		{unix.SOL_IPV6, unix.IPV6_CHECKSUM, 12}, {unix.SOL_IPV6, unix.IPV6_MULTICAST_IF, 1}, {unix.SOL_IPV6, unix.IPV6_MULTICAST_HOPS, 3},
		{unix.SOL_IPV6, unix.IPV6_MULTICAST_LOOP, 0}, {unix.SOL_IPV6, unix.IPV6_UNICAST_HOPS, 255}, {unix.SOL_IPV6, unix.IPV6_TCLASS, 0xc0},
		{unix.SOL_IPV6, unix.IPV6_RECVHOPLIMIT, 1}, {unix.SOL_IPV6, unix.IPV6_MTU_DISCOVER, unix.IPV6_PMTUDISC_DONT},
	}},
	{unix.AF_INET, unix.SOCK_STREAM, 0, []setting{{unix.SOL_IP, unix.IP_MINTTL, 254}}},
	{unix.AF_INET6, unix.SOCK_STREAM, 0, []setting{{unix.SOL_IPV6, unix.IPV6_MINHOPCOUNT, 254}}},
	{unix.AF_NETLINK, unix.SOCK_RAW, unix.NETLINK_ROUTE, []setting{
		{unix.SOL_NETLINK, unix.NETLINK_GET_STRICT_CHK, 1}, {unix.SOL_NETLINK, unix.NETLINK_EXT_ACK, 1}, {unix.SOL_NETLINK, unix.NETLINK_CAP_ACK, 1},
	}},
}

// signedPair returns a listener with an MD5 key, and a function that connects
// to it with the same key.
func signedPair() (connect func() (client, server int, err error), err error) {
	address := &unix.SockaddrInet4{Port: 179, Addr: [4]byte{127, 0, 0, 1}}
	signed := func() (int, error) {
		fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM, 0)
		key := unix.TCPMD5Sig{Keylen: 6, Key: [80]byte{'s', 'e', 'c', 'r', 'e', 't'}}
		key.Addr.Family = unix.AF_INET
		copy(key.Addr.Data[2:], address.Addr[:])
		return fd, errors.Join(err, unix.SetsockoptTCPMD5Sig(fd, unix.IPPROTO_TCP, unix.TCP_MD5SIG, &key))
	}
	listener, err := signed()
	return func() (client, server int, err error) {
		client, err = signed()
		if err = errors.Join(err, unix.Connect(client, address)); err == nil {
			server, _, err = unix.Accept(listener)
		}
		return client, server, err
	}, errors.Join(err, unix.Bind(listener, address), unix.Listen(listener, 1))
}

// rivalListeners share a port, as those of bgpd's VRFs do. The function that it
// returns fails unless the one that is bound to lo gets the connections.
func rivalListeners() (check func() error, err error) {
	var bound int
	for _, device := range []string{"", "lo"} {
		var errSocket error
		bound, errSocket = unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_NONBLOCK, 0)
		err = errors.Join(err, errSocket, unix.SetsockoptInt(bound, unix.SOL_SOCKET, unix.SO_REUSEPORT, 1),
			unix.BindToDevice(bound, device), unix.Bind(bound, &unix.SockaddrInet4{Port: 180}), unix.Listen(bound, 100))
	}
	return func() error {
		for range 10 {
			client, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM, 0)
			err = errors.Join(err, unix.Connect(client, &unix.SockaddrInet4{Port: 180, Addr: [4]byte{127, 0, 0, 1}}))
			server, _, errAccept := unix.Accept(bound)
			abort(client, server)
			if err = errors.Join(err, errAccept); err != nil {
				return err
			}
		}
		return nil
	}, err
}

// abort closes connections, and leaves nothing of them.
func abort(fds ...int) {
	for _, fd := range fds {
		_ = unix.SetsockoptLinger(fd, unix.SOL_SOCKET, unix.SO_LINGER, &unix.Linger{Onoff: 1})
		_ = unix.Close(fd)
	}
}

// holdSockets prints, again and again, what is wrong with its sockets.
func holdSockets() error {
	var fds []int
	for _, s := range unusual {
		fd, err := unix.Socket(s.family, s.kind, s.protocol)
		for _, o := range s.settings {
			err = errors.Join(err, unix.SetsockoptInt(fd, o.level, o.name, o.value))
		}
		if fds = append(fds, fd); err != nil {
			return err
		}
	}
	const highGroup = 33
	connect, err := signedPair()
	client, server, errConnect := connect()
	checkRivals, errRivals := rivalListeners()
	err = errors.Join(err, errConnect, errRivals,
		unix.SetsockoptIPMreqn(fds[0], unix.SOL_IP, unix.IP_ADD_MEMBERSHIP, &unix.IPMreqn{Multiaddr: [4]byte{224, 0, 0, 5}, Ifindex: 1}),
		unix.SetsockoptIPv6Mreq(fds[1], unix.SOL_IPV6, unix.IPV6_JOIN_GROUP, &unix.IPv6Mreq{Multiaddr: netip.MustParseAddr("ff02::5").As16(), Interface: 1}),
		unix.Bind(fds[4], &unix.SockaddrNetlink{Family: unix.AF_NETLINK}),
		unix.SetsockoptInt(fds[4], unix.SOL_NETLINK, unix.NETLINK_ADD_MEMBERSHIP, highGroup),
		os.WriteFile("/ready", nil, 0o600))
	from, to := os.NewFile(uintptr(client), "client"), os.NewFile(uintptr(server), "server")
	for ; err == nil; time.Sleep(20 * time.Millisecond) {
		var wrong []string
		for i, s := range unusual {
			for _, o := range s.settings {
				if value, _ := unix.GetsockoptInt(fds[i], o.level, o.name); value != o.value {
					wrong = append(wrong, fmt.Sprintf("%d:%d is %d", o.level, o.name, value))
				}
			}
		}
		for file, group := range map[string]string{"igmp": "050000E0", "igmp6": "ff020000000000000000000000000005"} {
			if text, _ := os.ReadFile("/proc/net/" + file); !strings.Contains(string(text), group) {
				wrong = append(wrong, "left "+group)
			}
		}
		if groups, _ := unix.GetsockoptUint64(fds[4], unix.SOL_NETLINK, unix.NETLINK_LIST_MEMBERSHIPS); groups != 1<<(highGroup-1) {
			wrong = append(wrong, fmt.Sprintf("netlink groups %x", groups))
		}
		// A listener without its key would never answer this.
		c, s, errConnect := connect()
		abort(c, s)
		if err := checkRivals(); err != nil {
			wrong = append(wrong, "the listener on lo: "+err.Error())
		}
		data := make([]byte, 20_000)
		_, errWrite := from.Write(data)
		_, errRead := io.ReadFull(to, data)
		if err = errors.Join(errWrite, errRead); !errors.Is(errConnect, unix.EINTR) {
			err = errors.Join(err, errConnect)
		}
		fmt.Println("wrong:", wrong)
	}
	return err
}

func TestSocketsKeepWhatCRIULoses(t *testing.T) {
	engine, c := testEngine(t, ""), startWorkload(t, "hold-sockets")
	check := func() {
		t.Helper()
		await(t, c, "wrong:")
		if line := await(t, c, "wrong:"); line != "wrong: []\n" {
			t.Error(line)
		}
	}
	for range 2 {
		c = move(t, engine, c, emptySpec(t), nil)
		check()
	}

	// So does a thaw, by an agent that knows nothing of the freeze.
	checkpoint, err := c.NewCheckpoint(engine, discard)
	must(t, err)
	defer checkpoint.Close()
	_, err = checkpoint.Freeze(time.Second)
	must(t, err)
	checkpoint.endFreeze(nil)
	adopted, err := Adopt(c.spec)
	must(t, err)
	defer adopted.init.Close()
	must(t, adopted.Thaw())
	check()
}
