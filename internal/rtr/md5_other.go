//go:build !linux

package rtr

import (
	"errors"
	"fmt"
	"net/netip"
	"runtime"
	"syscall"
)

// SetMD5Key fails: TCP-MD5 is available on Linux only.
func SetMD5Key(syscall.RawConn, netip.Prefix, Secret) error {
	return fmt.Errorf("TCP-MD5 needs Linux, and this is %s; use SSH or TLS: %w", runtime.GOOS, errors.ErrUnsupported)
}
