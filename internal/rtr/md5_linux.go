package rtr

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"syscall"

	"golang.org/x/sys/unix"
)

// SetMD5Key makes a TCP socket sign what it sends to peers, and drop what they
// did not sign (RFC 2385). The zero key removes the one that peers had.
func SetMD5Key(socket syscall.RawConn, peers netip.Prefix, key Secret) error {
	if len(key.Reveal()) > MaxMD5Key {
		return fmt.Errorf("the TCP-MD5 key for %v is longer than %d bytes", peers, MaxMD5Key)
	}
	var setErr error
	err := socket.Control(func(fd uintptr) { setErr = setMD5Key(int(fd), peers, key) })
	switch err = cmp.Or(err, setErr); {
	case errors.Is(err, unix.ENOPROTOOPT):
		return fmt.Errorf("TCP-MD5 needs a kernel built with CONFIG_TCP_MD5SIG: %w", errors.ErrUnsupported)
	case errors.Is(err, unix.ENOMEM):
		return fmt.Errorf("no room for the TCP-MD5 key for %v; raise the sysctl net.core.optmem_max: %w", peers, err)
	case err != nil:
		return fmt.Errorf("cannot set the TCP-MD5 key for %v: %w", peers, err)
	}
	return nil
}

func setMD5Key(fd int, peers netip.Prefix, key Secret) error {
	family, err := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_DOMAIN)
	if err != nil {
		return err
	}
	sig := unix.TCPMD5Sig{Flags: unix.TCP_MD5SIG_FLAG_PREFIX, Prefixlen: uint8(peers.Bits())}
	sig.Keylen = uint16(copy(sig.Key[:], key.Reveal()))
	sig.Addr.Family = uint16(family)
	// Data is a sockaddr after its family: a port, for IPv6 a flow label, then
	// the address. An IPv6 socket takes an IPv4 prefix mapped, but with its own length.
	switch addr := peers.Addr().As16(); {
	case family == unix.AF_INET6:
		copy(sig.Addr.Data[6:], addr[:])
	case peers.Addr().Is4():
		copy(sig.Addr.Data[2:], addr[12:])
	default:
		return nil // no IPv6 peer can reach an IPv4 socket
	}
	err = unix.SetsockoptTCPMD5Sig(fd, unix.IPPROTO_TCP, unix.TCP_MD5SIG_EXT, &sig)
	if key.IsZero() && errors.Is(err, unix.ENOENT) {
		return nil
	}
	return err
}
