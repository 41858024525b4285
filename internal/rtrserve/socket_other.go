//go:build !linux

package rtrserve

import "net"

func limitUnsent(*net.TCPConn) error { return nil }
