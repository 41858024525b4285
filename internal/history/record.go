package history

import (
	"cmp"
	"fmt"
	"net/netip"
	"strings"
	"time"

	"github.com/roa-rtr/roa-rtr/internal/canonical"
)

const (
	// One update is journalled VRP by VRP up to these numbers: of an anchor's
	// announcements or its withdrawals, and in all. The rest is summed up.
	maxGroupRecords  = 20_000
	maxUpdateRecords = 60_000

	maxObjectBytes = 2048 // of a cause; longer text is cut
	maxDetailBytes = 1024

	defaultQueryLimit = 100
	maxQueryLimit     = 10_000
)

// Record is an entry of the journal.
type Record struct {
	Time      time.Time
	Serial    uint32
	VRP       canonical.VRP
	Announced bool
	Anchor    string
	Cause     canonical.Cause
	// Count is the number of VRPs that a summary stands for.
	Count int
}

// IsSummary reports whether r stands for r.Count VRPs, and so has none of its
// own: a first table, or the rest of a mass change.
func (r *Record) IsSummary() bool { return r.Count > 0 || r.Cause.Reason == canonical.ReasonFirstTable }

// Query selects records. Summaries match only a query with neither prefix nor AS.
type Query struct {
	Prefix netip.Prefix // VRPs that cover it or lie within it
	ASN    uint32
	HasASN bool
	Limit  int // 100 if zero; at most 10,000
}

func (q *Query) matches(r *Record) bool {
	if !q.Prefix.IsValid() && !q.HasASN {
		return true
	}
	return (!q.HasASN || r.VRP.ASN() == q.ASN) && (!q.Prefix.IsValid() || q.Prefix.Overlaps(r.VRP.Prefix())) && !r.IsSummary()
}

func firstRecord(t *canonical.Table, serial uint32, now time.Time) Record {
	return Record{Time: now, Serial: serial, Announced: true, Count: t.Len(), Cause: canonical.Cause{Reason: canonical.ReasonFirstTable}}
}

// changeRecords returns the records for the VRPs that an update adds to old or takes from it.
func changeRecords(old *canonical.Table, u Update, serial uint32, now time.Time) []Record {
	type group struct {
		anchor    canonical.Anchor
		announced bool
	}
	type tally struct{ listed, summary int } // summary is an index into summaries, plus one
	var records, summaries []Record
	tallies := map[group]*tally{}
	for before, after := range canonical.Changes(old, u.Table) {
		if before != nil && after != nil {
			continue
		}
		e := cmp.Or(before, after)
		g := group{e.Anchor, before == nil}
		t := tallies[g]
		if t == nil {
			t = new(tally)
			tallies[g] = t
		}
		if t.summary > 0 {
			summaries[t.summary-1].Count++
			continue
		}
		r := Record{Time: now, Serial: serial, Announced: g.announced, Anchor: e.Anchor.String(), Cause: u.cause(e, g.announced)}
		if t.listed++; t.listed <= maxGroupRecords && len(records) < maxUpdateRecords {
			r.VRP = e.VRP
			records = append(records, r)
		} else {
			r.Count = 1
			r.Cause.Detail = strings.TrimSpace(fmt.Sprintf("too many to list; the cause is that of the first, %v. %s", e.VRP, r.Cause.Detail))
			summaries = append(summaries, r)
			t.summary = len(summaries)
		}
	}
	return append(records, summaries...)
}

func (u *Update) cause(e *canonical.Entry, announced bool) canonical.Cause {
	if u.Cause == nil {
		return canonical.Cause{}
	}
	c := u.Cause(*e, announced)
	c.Object, c.Detail = cut(c.Object, maxObjectBytes), cut(c.Detail, maxDetailBytes)
	return c
}

func cut(s string, limit int) string {
	const mark = "..."
	if len(s) <= limit {
		return s
	}
	return strings.ToValidUTF8(s[:limit-len(mark)], "") + mark
}

func (r *Record) encode() []byte {
	e := encoder{buf: make([]byte, 0, r.bytes())}
	e.time(r.Time)
	e.uint32(r.Serial)
	e.vrp(r.VRP)
	e.bool(r.Announced)
	e.uint32(uint32(r.Count))
	for _, s := range [...]string{r.Anchor, string(r.Cause.Reason), r.Cause.Object, r.Cause.Detail} {
		e.string(s)
	}
	return e.buf
}

func decodeRecord(b []byte) (Record, error) {
	d := decoder{buf: b}
	r := Record{
		Time: d.time(), Serial: d.uint32(), VRP: d.vrp(), Announced: d.bool(), Count: int(d.uint32()), Anchor: d.string(),
		Cause: canonical.Cause{Reason: canonical.Reason(d.string()), Object: d.string(), Detail: d.string()},
	}
	return r, d.err
}

// bytes is what r counts for against a limit: enough for it in memory, and for
// it and its index entries on disk.
func (r *Record) bytes() int64 {
	const fixed = 256
	return int64(fixed + len(r.Anchor) + len(r.Cause.Reason) + len(r.Cause.Object) + len(r.Cause.Detail))
}
