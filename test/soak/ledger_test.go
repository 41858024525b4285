package soak

import (
	"cmp"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"testing"

	"github.com/roa-rtr/roa-rtr/test/harness"
)

// editions says, for each repository, how often it had changed. A repository
// publishes that number as the AS of its marker, so a table names the editions
// that it must equal, however far each fetch lags.
type editions [repositories]uint32

func marker(repo int) netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom4([4]byte{192, 0, 2, byte(repo)}), 32)
}

// A position is what an End of Data names.
type position struct {
	version byte
	session uint16
	serial  uint32
}

// A ledger knows what was published and what routers were told, and fails the
// test where the two differ.
type ledger struct {
	t *testing.T

	mu        sync.Mutex
	published [repositories]map[uint32]harness.Table
	newest    editions
	named     map[position]editions
	sessions  map[byte]uint16 // by version
	held      map[string]editions
	checked   int
}

func newLedger(t *testing.T) *ledger {
	l := &ledger{t: t, named: map[position]editions{}, sessions: map[byte]uint16{}, held: map[string]editions{}}
	for i := range l.published {
		l.published[i] = map[uint32]harness.Table{}
	}
	return l
}

func (l *ledger) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return fmt.Sprintf("editions %v, %d tables checked at %d positions", l.newest, l.checked, len(l.named))
}

func (l *ledger) publish(repo int, edition uint32, table harness.Table) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.published[repo][edition], l.newest[repo] = table, edition
}

// forgetOld makes it a fault to serve anything but the newest editions, or later ones.
func (l *ledger) forgetOld() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for i, tables := range l.published {
		maps.DeleteFunc(tables, func(edition uint32, _ harness.Table) bool { return edition < l.newest[i] })
	}
}

// record checks the table that a router holds after an End of Data.
func (l *ledger) record(router string, at position, table harness.Table) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	e, err := l.identify(table)
	if err != nil {
		return fmt.Errorf("wrong table at %+v: %w", at, err)
	}
	if earlier, ok := l.named[at]; ok && earlier != e {
		return fmt.Errorf("%+v names two tables, of editions %v and %v", at, earlier, e)
	}
	if session, ok := l.sessions[at.version]; ok && session != at.session {
		return fmt.Errorf("%+v has left session %d, which restarts and followers must keep", at, session)
	}
	l.named[at], l.sessions[at.version], l.held[router] = e, at.session, e
	l.checked++
	return nil
}

func (l *ledger) identify(table harness.Table) (e editions, err error) {
	for v := range table {
		for i := range e {
			if v.Prefix == marker(i) {
				e[i] = v.ASN
			}
		}
	}
	want := make(harness.Table, len(table))
	for i, edition := range e {
		part, ok := l.published[i][edition]
		if !ok {
			return e, fmt.Errorf("repository %d is at edition %d, which is missing or long replaced", i, edition)
		}
		maps.Copy(want, part)
	}
	if err := table.Check(want); err != nil {
		return e, fmt.Errorf("editions %v: %w", e, err)
	}
	return e, nil
}

func (l *ledger) upToDate(router string) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if held := l.held[router]; held != l.newest {
		return fmt.Errorf("%s holds editions %v, want %v", router, held, l.newest)
	}
	return nil
}

// checkOrder requires that the serial moved only when a repository did, and that none went back.
func (l *ledger) checkOrder() {
	l.mu.Lock()
	defer l.mu.Unlock()
	positions := slices.SortedFunc(maps.Keys(l.named), func(a, b position) int { return cmp.Compare(a.serial, b.serial) })
	for i := 1; i < len(positions); i++ {
		from, to := positions[i-1], positions[i]
		before, after := l.named[from], l.named[to]
		sound := (from.serial == to.serial) == (before == after)
		for repo := range before {
			sound = sound && before[repo] <= after[repo]
		}
		if !sound {
			l.t.Errorf("%+v has editions %v, but %+v has %v", from, before, to, after)
		}
	}
}
