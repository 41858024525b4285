package rtrserve

import (
	"errors"
	"io"
	"net"
	"os"
	"slices"
	"sync/atomic"
	"time"
)

// progressTick is how often a blocked write looks whether the router took anything.
const progressTick = time.Second

// A socket is a router's TCP connection, below any encryption. It counts bytes
// and notes progress. A write ends only when it is done or the socket is closed.
type socket struct {
	net.Conn
	opened time.Time
	total  *atomic.Uint64 // bytes sent by the whole server

	sent  atomic.Uint64
	heard atomic.Bool  // the peer has sent something
	moved atomic.Int64 // the socket's age when it last made progress
}

func (s *socket) Read(p []byte) (int, error) {
	n, err := s.Conn.Read(p)
	if n > 0 {
		s.heard.Store(true)
	}
	return n, err
}

func (s *socket) Write(p []byte) (int, error) {
	if err := s.writeChunks([][]byte{p}); err != nil {
		return 0, err
	}
	return len(p), nil
}

// writeChunks offers the kernel all chunks in one call. It tries again at every
// tick, because the kernel wakes a writer only when a third of its buffer is
// free, which takes a slow router minutes.
func (s *socket) writeChunks(chunks [][]byte) error {
	for unsent := net.Buffers(slices.Clone(chunks)); ; {
		if err := s.SetWriteDeadline(time.Now().Add(progressTick)); err != nil {
			return err
		}
		n, err := unsent.WriteTo(s.Conn)
		if n > 0 {
			s.sent.Add(uint64(n))
			s.total.Add(uint64(n))
			s.markProgress()
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return err
		}
	}
}

func (s *socket) markProgress() { s.moved.Store(int64(time.Since(s.opened))) }

func (s *socket) lastProgress() time.Time { return s.opened.Add(time.Duration(s.moved.Load())) }

// tune calls set if s is a real TCP socket. No option is worth losing a router for.
func (s *socket) tune(set func(*net.TCPConn) error) {
	if tcp, ok := s.Conn.(*net.TCPConn); ok {
		_ = set(tcp)
	}
}

// A stream carries PDUs over a socket.
type stream struct {
	io.ReadWriter
	// finish tells the router that no more will come. It may block until the socket is closed.
	finish func()
}

func (s stream) writeChunks(chunks [][]byte) error {
	if plain, ok := s.ReadWriter.(*socket); ok {
		return plain.writeChunks(chunks)
	}
	for _, chunk := range chunks {
		if _, err := s.Write(chunk); err != nil {
			return err
		}
	}
	return nil
}

// A handshake makes a stream of a new socket. Closing the socket ends it, and
// every goroutine that it started through spawn.
type handshake func(s *socket, spawn func(func())) (stream, error)

func plainHandshake(s *socket, _ func(func())) (stream, error) {
	return stream{s, func() { s.tune((*net.TCPConn).CloseWrite) }}, nil
}
