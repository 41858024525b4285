package main

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"os"
	"strconv"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/roa-rtr/roa-rtr/internal/rtr"
)

// A router is a connection that stays open until its script ends.
type router struct {
	conn   net.Conn
	reader *rtr.Reader
	at     rtr.Position
}

// router NAME ADDRESS [VERSION] connects and, with a version, prints the answer to a Reset Query.
// A router whose name is known keeps its serial.
func (w *world) router(ts *testscript.TestScript, args []string) error {
	conn, err := net.Dial("tcp", args[1])
	ts.Check(err)
	ts.Defer(func() { conn.Close() })
	r := &router{conn: conn, reader: rtr.NewReader(conn, 4096)}
	if old := w.routers[args[0]]; old != nil {
		r.at = old.at
	}
	if w.routers[args[0]] = r; len(args) < 3 {
		return nil
	}
	version, err := strconv.ParseUint(args[2], 10, 8)
	ts.Check(err)
	return r.ask(ts, []byte{byte(version), byte(rtr.ResetQuery), 0, 0, 0, 0, 0, 8})
}

// poll NAME prints all that arrives up to the end of the answer to a Serial Query.
func (w *world) poll(ts *testscript.TestScript, args []string) error {
	r := w.routers[args[0]]
	query := []byte{byte(r.at.Version), byte(rtr.SerialQuery), byte(r.at.Session >> 8), byte(r.at.Session), 0, 0, 0, 12}
	return r.ask(ts, binary.BigEndian.AppendUint32(query, r.at.Serial))
}

// next NAME prints the next PDU.
func (w *world) next(ts *testscript.TestScript, args []string) error {
	_, err := w.routers[args[0]].printPDU(ts)
	return err
}

func (r *router) ask(ts *testscript.TestScript, query []byte) error {
	_, _ = r.conn.Write(query) // a closed connection shows in the answer
	for {
		if last, err := r.printPDU(ts); last {
			return err
		}
	}
}

// printPDU prints a line such as "v1 ipv4_prefix announce", or "closed".
func (r *router) printPDU(ts *testscript.TestScript) (last bool, err error) {
	_ = r.conn.SetDeadline(time.Now().Add(patience))
	pdu, err := r.reader.Next()
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return true, err
	} else if err != nil {
		fmt.Fprintln(ts.Stdout(), "closed")
		return true, nil
	}
	line := fmt.Sprintf("v%d %s", pdu.Version(), pdu.Type())
	switch pdu.Type() {
	case rtr.IPv4Prefix, rtr.IPv6Prefix:
		line += []string{" withdraw", " announce"}[pdu[8]]
	case rtr.EndOfData:
		for timers := pdu[12:]; len(timers) > 0; timers = timers[4:] {
			line += fmt.Sprint(" ", binary.BigEndian.Uint32(timers))
		}
		r.at, last = pdu.Position(), true
	case rtr.ErrorReport:
		line, last = fmt.Sprintf("%s %d", line, pdu.Report().Code), true
	case rtr.CacheReset:
		last = true
	}
	fmt.Fprintln(ts.Stdout(), line)
	return last, nil
}
