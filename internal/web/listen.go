package web

import (
	"container/list"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"
)

const acceptPause = 100 * time.Millisecond

// Serve answers requests on l until ctx ends, and then returns nil. It closes l.
func (s *Server) Serve(ctx context.Context, l net.Listener) error {
	server := &http.Server{
		Handler:        s,
		BaseContext:    func(net.Listener) context.Context { return ctx },
		ConnState:      newRoster(maxConnections).track,
		ReadTimeout:    readTimeout,
		WriteTimeout:   writeTimeout,
		IdleTimeout:    idleTimeout,
		MaxHeaderBytes: maxHeaderBytes,
		ErrorLog:       slog.NewLogLogger(s.log.Handler(), slog.LevelWarn),
	}
	defer server.Close()

	stopped := make(chan struct{})
	stop := context.AfterFunc(ctx, func() {
		defer close(stopped)
		grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), shutdownTimeout)
		defer cancel()
		_ = server.Shutdown(grace) // Close cuts off whoever is left
	})
	err := server.Serve(patientListener{l, s.log})
	if stop() {
		return fmt.Errorf("HTTP listener %s: %w", l.Addr(), err)
	}
	<-stopped
	return nil
}

// A patientListener fails only when it is closed. net/http alone gives up on
// some passing errors, such as ENOBUFS.
type patientListener struct {
	net.Listener
	log *slog.Logger
}

func (l patientListener) Accept() (net.Conn, error) {
	for first := true; ; first = false {
		conn, err := l.Listener.Accept()
		if err == nil || errors.Is(err, net.ErrClosed) {
			return conn, err
		}
		if first {
			l.log.Warn("cannot accept HTTP connections; still trying", "error", err)
		}
		time.Sleep(acceptPause)
	}
}

// A roster keeps the number of connections within a limit. It makes room by
// closing the one that has been silent longest rather than by refusing the
// newest, so silent clients cannot lock out a health check.
type roster struct {
	limit int

	mu     sync.Mutex
	open   map[net.Conn]*list.Element // the element is nil during a request
	silent list.List                  // of net.Conn, oldest first
}

func newRoster(limit int) *roster {
	return &roster{limit: limit, open: make(map[net.Conn]*list.Element)}
}

func (r *roster) track(conn net.Conn, state http.ConnState) {
	r.mu.Lock()
	defer r.mu.Unlock()
	element, known := r.open[conn]
	if !known && state != http.StateNew {
		return // closed below, to make room
	}
	if element != nil {
		r.silent.Remove(element)
	}
	switch state {
	case http.StateNew, http.StateIdle:
		r.open[conn] = r.silent.PushBack(conn)
	case http.StateActive:
		r.open[conn] = nil
	case http.StateClosed, http.StateHijacked:
		delete(r.open, conn)
	}
	if len(r.open) > r.limit {
		oldest := r.silent.Remove(r.silent.Front()).(net.Conn)
		delete(r.open, oldest)
		oldest.Close()
	}
}
