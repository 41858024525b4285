package soak

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net"
	"net/netip"
	"time"

	"github.com/roa-rtr/roa-rtr/test/harness"
)

const (
	redialPause     = 100 * time.Millisecond
	maxVisit        = 3 * time.Second
	maxAbsence      = time.Second
	cloggingQueries = 400 // their answers are more than the sockets hold
)

// A router is a strict RTR client, written from RFC 8210 alone. It takes its
// table and serial along from one connection, and one cache, to the next.
type router struct {
	name    string
	version byte
	ledger  *ledger
	rand    *rand.Rand

	table harness.Table // nil before a Reset Query
	at    position
}

// reside follows one cache until ctx ends.
func (r *router) reside(ctx context.Context, addr netip.AddrPort) {
	for ctx.Err() == nil {
		r.visit(ctx, addr, r.follow)
		pause(ctx, redialPause)
	}
}

// roam pays short visits to any of the caches, not all of them polite.
func (r *router) roam(ctx context.Context, caches []*cache) {
	for ctx.Err() == nil {
		stay, leave := context.WithTimeout(ctx, r.upTo(maxVisit))
		behave := r.follow
		switch r.rand.IntN(10) {
		case 0:
			r.table = nil // it has rebooted
		case 1: // never reads
			behave = stallAfter(stay, bytes.Repeat(r.resetQuery(), cloggingQueries))
		case 2: // stops within a PDU
			behave = stallAfter(stay, r.resetQuery()[:5])
		case 3:
			behave = func(conn io.ReadWriter) error { return r.follow(dawdler{conn, stay, r}) }
		}
		r.visit(stay, caches[r.rand.IntN(len(caches))].RTR, behave)
		leave()
		pause(ctx, r.upTo(maxAbsence))
	}
}

// visit runs one connection. It may be refused or cut; any other end fails the test.
func (r *router) visit(ctx context.Context, addr netip.AddrPort, behave func(io.ReadWriter) error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", addr.String())
	if err != nil {
		return
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	err = behave(conn)
	if _, cut := errors.AsType[*net.OpError](err); err != nil && !cut && !errors.Is(err, io.EOF) && !errors.Is(err, io.ErrUnexpectedEOF) {
		r.ledger.t.Errorf("%s, at %v: %v", r.name, addr, err)
	}
}

func stallAfter(ctx context.Context, sent []byte) func(io.ReadWriter) error {
	return func(conn io.ReadWriter) error {
		_, err := conn.Write(sent)
		<-ctx.Done()
		return err
	}
}

// A dawdler stalls before each read, so that serials pass while an answer is under way.
type dawdler struct {
	io.ReadWriter
	ctx    context.Context
	router *router
}

func (d dawdler) Read(p []byte) (int, error) {
	pause(d.ctx, d.router.upTo(step))
	return d.ReadWriter.Read(p)
}

func (r *router) follow(conn io.ReadWriter) error {
	in := bufio.NewReader(conn)
	for due := true; ; {
		if !due {
			p, err := harness.ReadPDU(in)
			if err != nil {
				return err
			}
			if p.Type() != harness.SerialNotify {
				return fmt.Errorf("PDU %x was not asked for", p)
			}
		}
		if _, err := conn.Write(r.query()); err != nil {
			return err
		}
		var err error
		if due, err = r.readAnswer(in); err != nil {
			return err
		}
	}
}

func (r *router) resetQuery() []byte { return []byte{r.version, harness.ResetQuery, 0, 0, 0, 0, 0, 8} }

func (r *router) query() []byte {
	if r.table == nil {
		return r.resetQuery()
	}
	query := binary.BigEndian.AppendUint16([]byte{r.version, harness.SerialQuery}, r.at.session)
	return binary.BigEndian.AppendUint32(append(query, 0, 0, 0, 12), r.at.serial)
}

// readAnswer applies one answer whole, and reports whether to ask again at
// once. No Data is a fault: every cache has had a table, and has it on disk.
func (r *router) readAnswer(in io.Reader) (again bool, err error) {
	var next harness.Table // nil until the Cache Response
	for {
		p, err := harness.ReadPDU(in)
		if err != nil {
			return false, err
		}
		switch kind, begun := p.Type(), next != nil; {
		case p.Version() != r.version:
			return false, fmt.Errorf("PDU %x is not in version %d", p, r.version)
		case kind == harness.SerialNotify && !begun:
			again = true
		case kind == harness.CacheReset && !begun && r.table != nil:
			r.table = nil
			return true, nil
		case kind == harness.CacheResponse && !begun:
			next = harness.Table{}
			maps.Copy(next, r.table)
		case (kind == harness.IPv4Prefix || kind == harness.IPv6Prefix) && begun:
			if err := apply(next, p); err != nil {
				return false, err
			}
		case kind == harness.EndOfData && begun:
			r.table, r.at = next, position{r.version, p.Field(), p.Serial()}
			return again, r.ledger.record(r.name, r.at, r.table)
		default:
			return false, fmt.Errorf("PDU %q is out of place", p)
		}
	}
}

func apply(table harness.Table, p harness.PDU) error {
	switch v, announced := p.Prefix(); {
	case announced && table[v]:
		return fmt.Errorf("%v was announced twice", v)
	case announced:
		table[v] = true
	case !table[v]:
		return fmt.Errorf("%v was withdrawn, but is not held", v)
	default:
		delete(table, v)
	}
	return nil
}

func (r *router) upTo(d time.Duration) time.Duration { return time.Duration(r.rand.Int64N(int64(d))) }

func pause(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}
