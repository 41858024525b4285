package rsync

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"net/url"
	"sync"

	"github.com/roa-rtr/roa-rtr/internal/ingest/egress"
)

const defaultPort = "873"

// relay offers one open connection to a server on a loopback port, to one client.
type relay struct {
	listener net.Listener
	stop     context.CancelFunc
	copiers  sync.WaitGroup
}

// startRelay connects to host. If the server then breaks one of m's limits, the
// relay calls abort.
func startRelay(ctx context.Context, d *egress.Dialer, host string, m egress.Meter, abort func(error)) (*relay, error) {
	authority := url.URL{Host: host}
	server, err := d.Connect(ctx, "rsync", net.JoinHostPort(authority.Hostname(), cmp.Or(authority.Port(), defaultPort)))
	if err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp4", "127.0.0.1:0")
	if err != nil {
		server.Close()
		return nil, err
	}
	ctx, stop := context.WithCancel(ctx)
	r := &relay{listener: listener, stop: stop}
	r.copiers.Go(func() {
		defer server.Close()
		child, err := listener.Accept()
		listener.Close()
		if err != nil {
			return
		}
		defer child.Close()
		r.copiers.Go(func() {
			_, _ = io.Copy(server, child) // the child's exit status tells of any failure
		})
		context.AfterFunc(ctx, func() { server.Close(); child.Close() })
		_, err = io.Copy(child, m.Watch(server, func() { server.Close() }))
		if errors.Is(err, egress.ErrLimit) {
			abort(err)
		}
		// A full close could reset the connection before the child has read it all.
		if half, ok := child.(*net.TCPConn); ok && half.CloseWrite() == nil {
			<-ctx.Done()
		}
	})
	return r, nil
}

func (r *relay) address() string { return r.listener.Addr().String() }

func (r *relay) close() {
	r.stop()
	r.listener.Close()
	r.copiers.Wait()
}
