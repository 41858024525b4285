package rtrserve

import (
	"cmp"
	"net"

	"golang.org/x/sys/unix"
)

// maxUnsent bounds what the kernel holds for one router beyond what is in
// flight. Left alone it takes megabytes for each, which grows with the number
// of routers and has left the processor's cache by the time it is sent.
const maxUnsent = 128 << 10

func limitUnsent(c *net.TCPConn) error {
	raw, err := c.SyscallConn()
	if err != nil {
		return err
	}
	var setErr error
	err = raw.Control(func(fd uintptr) {
		setErr = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, maxUnsent)
	})
	return cmp.Or(err, setErr)
}
