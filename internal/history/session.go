package history

import (
	"crypto/sha256"
	"math/rand/v2"
	"slices"

	"github.com/roa-rtr/roa-rtr/internal/canonical"
)

// Session is the base of a cache's session IDs, which differ between protocol
// versions (RFC 8210 section 5.1).
type Session uint16

// For returns the session's ID in that version of the protocol.
func (s Session) For(version uint8) uint16 { return uint16(s) + uint16(version) }

// SessionOf is the inverse of [Session.For].
func SessionOf(version uint8, id uint16) Session { return Session(id - uint16(version)) }

// Leader is the session and serial under which an upstream cache serves a table.
type Leader struct {
	Session Session
	Serial  uint32
}

// maxFormerSessions is how many sessions are remembered, so as not to reuse them.
const maxFormerSessions = 32

// position is a table's session and serial, and what it takes to choose the next.
type position struct {
	session   Session
	serial    uint32
	following bool // they are a leader's
	former    []formerSession
}

// formerSession is a session under which tables were once served.
type formerSession struct {
	session Session
	// resumable is set for a leader's session that we left for reasons of our
	// own, at that serial and with that payload.
	resumable bool
	serial    uint32
	payload   digest
}

// proposal is what a position is chosen for.
type proposal struct {
	old, table *canonical.Table // old is nil if there is no session yet
	changed    bool             // their payloads differ
	leader     *Leader
	restored   bool // table is what is left of the stored one
}

// next returns the position for a table. The session changes unless old and
// table can be joined by a delta.
func (p position) next(t proposal, firstSerial uint32) position {
	switch {
	case t.leader != nil:
		return p.follow(t, firstSerial)
	case t.old == nil:
		return p.own(firstSerial)
	case p.following && (t.changed || !t.restored):
		return p.leave(t.old, true).own(firstSerial)
	case t.changed:
		p.serial++
	}
	return p
}

// follow takes the leader's position, unless it could name another table too.
func (p position) follow(t proposal, firstSerial uint32) position {
	l := *t.leader
	if t.old != nil && l.Session == p.session {
		if p.following && (after(l.Serial, p.serial) || l.Serial == p.serial && !t.changed) {
			p.serial = l.Serial
			return p
		}
		// The leader has reused a serial or gone back, or has our own session by chance.
		return p.leave(t.old, false).own(firstSerial)
	}
	if i := p.find(l.Session); i >= 0 && !p.former[i].admits(l.Serial, t.table) {
		p = p.remember(formerSession{session: l.Session})
		t.leader, t.restored = nil, false
		return p.next(t, firstSerial)
	}
	if t.old != nil {
		p = p.leave(t.old, true)
	}
	p.session, p.serial, p.following = l.Session, l.Serial, true
	return p
}

func (f formerSession) admits(serial uint32, table *canonical.Table) bool {
	return f.resumable && (after(serial, f.serial) || serial == f.serial && digestOf(table) == f.payload)
}

// leave remembers the current session, whose last table was last. Only a
// leader's can be resumed, and only while it is trusted.
func (p position) leave(last *canonical.Table, trusted bool) position {
	f := formerSession{session: p.session}
	if p.following && trusted {
		f.resumable, f.serial, f.payload = true, p.serial, digestOf(last)
	}
	return p.remember(f)
}

func (p position) remember(f formerSession) position {
	former := slices.DeleteFunc(slices.Clone(p.former), func(g formerSession) bool { return g.session == f.session })
	former = append(former, f)
	p.former = former[max(0, len(former)-maxFormerSessions):]
	return p
}

func (p position) find(s Session) int {
	return slices.IndexFunc(p.former, func(f formerSession) bool { return f.session == s })
}

// own starts a random session. The current one, if any, has been left.
func (p position) own(firstSerial uint32) position {
	for {
		if s := Session(rand.Uint32()); p.find(s) < 0 {
			return position{session: s, serial: firstSerial, former: p.former}
		}
	}
}

type digest [sha256.Size]byte

// digestOf identifies what routers are told of a table.
func digestOf(t *canonical.Table) digest {
	sum := sha256.New()
	e := newEncoder(sum)
	e.uint32(uint32(t.Len()))
	for entry := range t.All() {
		e.vrp(entry.VRP)
	}
	encodeList(e, t.RouterKeys(), e.routerKey)
	for _, a := range t.ASPAs() {
		e.uint32(a.Customer)
		encodeList(e, a.Providers, e.uint32)
	}
	_ = e.flush() // a hash does not fail
	return digest(sum.Sum(nil))
}
