package daemon

import (
	"fmt"
	"log/slog"
	"time"

	"github.com/roa-rtr/roa-rtr/internal/canonical"
	"github.com/roa-rtr/roa-rtr/internal/history"
	"github.com/roa-rtr/roa-rtr/internal/rtr"
)

// defaultGrace is how long an expired VRP or a stale table waits for a new reading,
// which may find it renewed or another feed fresh, and can say why it ends.
// After that it goes without one.
const defaultGrace = 2 * time.Second

// A publisher turns readings into what routers are served. It belongs to the loop.
type publisher struct {
	config  *Config
	history *history.History
	log     *slog.Logger

	reading *reading // the latest whole one; nil before the first
	rules   ruleState
	union   union
	guard   guard

	edition *edition // the latest that was published
	stale   bool
	// unstored is set while the history has a fingerprint that only a commit puts on disk.
	unstored bool

	judgedAt time.Time // the time as of which edition was made
	grace    time.Duration
	graceEnd time.Time // on the monotonic clock; zero unless something is waiting
}

// restore takes the stored table as the first reading, if it may be served.
func (p *publisher) restore() {
	if s := p.history.Current(); s != nil {
		p.reading = &reading{time: p.config.Now(), refreshed: s.Refreshed, restored: s.Table}
		p.edition = &edition{reading: p.reading, union: s.Table, guarded: s.Table, served: s.Table}
		p.log.Info("serving the stored table", "serial", s.Serial, "vrps", s.Table.Len(), "refreshed", s.Refreshed)
		p.publish()
	}
}

// staleness says why a reading may no longer be served; empty if it may.
func (r *reading) staleness(now time.Time, maxStale time.Duration) string {
	switch {
	case r.feed != nil && !r.feed.StaleAt.IsZero() && now.After(r.feed.StaleAt):
		return fmt.Sprintf("%s has been stale since %s", r.feed.Source, r.feed.StaleAt.UTC().Format(time.RFC3339))
	case maxStale <= 0 || now.Sub(r.refreshed) <= maxStale:
		return ""
	case r.refreshed.IsZero():
		return "a source has never been read successfully"
	}
	return fmt.Sprintf("the last successful refresh was at %s, longer ago than --max-stale %v", r.refreshed.UTC().Format(time.RFC3339), maxStale)
}

// publish brings routers up to date with the reading, the rules and the clock.
// It costs next to nothing if none of them has changed anything. It reports
// whether a grace has begun, so that the sources should be read.
func (p *publisher) publish() (wantsReading bool) {
	if p.reading == nil {
		return false
	}
	now := p.config.Now()
	wantsReading = p.advance(now)
	if reason := p.reading.staleness(p.judgedAt, p.config.Sources.MaxStale); reason != "" {
		if !p.stale {
			p.log.Error("the table is stale, so routers are told to use another cache", "reason", reason)
			p.history.Withhold()
		}
		p.stale = true
		return wantsReading
	}
	step := p.compose(now)
	unchanged := step.from != nil && step.from.served == step.to.served && !p.stale
	if !unchanged || step.from.reading != step.to.reading || p.unstored {
		p.commit(step)
	}
	p.edition, p.stale, p.unstored = step.to, false, false
	return wantsReading
}

// advance moves judgedAt to now, unless that would cost routers something that
// has yet to have its grace. The grace is real time, so a step of the clock gets one too.
func (p *publisher) advance(now time.Time) (graceBegan bool) {
	if p.judgedAt.Before(p.reading.time) {
		p.judgedAt = p.reading.time
	}
	if p.reading.restored == nil && now.After(p.judgedAt) && p.losesBy(now) {
		if graceBegan = p.graceEnd.IsZero(); graceBegan {
			p.graceEnd = time.Now().Add(p.grace)
		}
		if time.Now().Before(p.graceEnd) {
			return graceBegan
		}
	}
	p.judgedAt, p.graceEnd = now, time.Time{}
	return graceBegan
}

// losesBy reports whether the reading goes stale, or any of it expires, between judgedAt and now.
func (p *publisher) losesBy(now time.Time) bool {
	r, maxStale := p.reading, p.config.Sources.MaxStale
	if r.staleness(p.judgedAt, maxStale) != "" {
		return false
	}
	return r.staleness(now, maxStale) != "" || p.union.of(r.tables(), canonical.TimeOf(p.judgedAt)).NextExpiry() < canonical.TimeOf(now)
}

func (p *publisher) compose(now time.Time) transition {
	e := &edition{reading: p.reading, rules: p.rules.rules, at: canonical.TimeOf(p.judgedAt)}
	e.union = p.union.of(p.reading.tables(), e.at)
	step := transition{from: p.edition, to: e, guard: &p.guard}
	p.guard.config = p.config.Guard
	e.guarded = p.guard.apply(step, now)
	if old := p.edition; old != nil && old.guarded == e.guarded && old.rules == e.rules {
		e.served = old.served
	} else {
		e.served = e.rules.Apply(e.guarded)
	}
	return step
}

func (p *publisher) commit(step transition) {
	before := p.history.Current()
	if step.from == nil {
		step.from = &edition{guarded: &canonical.Table{}}
	}
	// The history logs a failing disk, and serves the table all the same.
	after, _ := p.history.Publish(history.Update{
		Table: step.to.served, Refreshed: step.to.refreshed, Cause: step.cause, Leader: p.leader(step.to),
	})
	if after == nil || before != nil && before.Session == after.Session && before.Serial == after.Serial {
		return
	}
	attrs := []any{"serial", after.Serial, "vrps", after.Table.Len()}
	if before != nil && before.Session == after.Session {
		if delta, ok := after.Since(before.Serial); ok {
			attrs = append(attrs, "announced", len(delta.Announced), "withdrawn", len(delta.Withdrawn))
		}
	} else {
		attrs = append(attrs, "session", after.Session.For(uint8(rtr.Version1)))
	}
	p.log.Info("table updated", append(attrs, "took", step.to.took.Round(time.Millisecond))...)
}

// leader returns the upstream's session and serial if routers would get here
// exactly what they would get there, in every version of the protocol.
func (p *publisher) leader(e *edition) *history.Leader {
	if e.feed == nil || e.feed.Upstream == nil || len(p.config.Sources.Feeds) != 1 ||
		p.config.Sources.Validates() || len(p.config.SLURM.Files) > 0 || e.served != e.feed.Table {
		return nil
	}
	up, keys, aspas := e.feed.Upstream, !p.config.RTR.NoRouterKeys, p.config.RTR.ASPA
	dropsSome := !keys && len(e.served.RouterKeys()) > 0 || !aspas && len(e.served.ASPAs()) > 0
	mayLackSome := keys && up.Version < rtr.Version1 || aspas && up.Version < rtr.Version2
	if dropsSome || mayLackSome {
		return nil
	}
	return &history.Leader{Session: history.SessionOf(uint8(up.Version), up.Session), Serial: up.Serial}
}
