package daemon

import (
	"cmp"
	"fmt"
	"time"

	"github.com/roa-rtr/roa-rtr/internal/canonical"
	"github.com/roa-rtr/roa-rtr/internal/slurm"
)

// An edition is a table with all that it was made from, at each stage.
type edition struct {
	*reading
	rules *slurm.Rules

	union   *canonical.Table // of the sources
	guarded *canonical.Table // with what the guard holds back
	served  *canonical.Table // with SLURM applied
}

// A transition is the step from one edition to the next. It explains each change.
type transition struct {
	from, to *edition // from is nil for the first
	guard    *guard
}

func (t transition) cause(e canonical.Entry, announced bool) canonical.Cause {
	if announced {
		return t.whyAdded(e)
	}
	if e.Source == canonical.FromSLURM {
		return slurmCause(t.from.rules, e.VRP, "no longer there: ")
	}
	if len(t.to.guarded.Lookup(e.VRP)) > 0 {
		return slurmCause(t.to.rules, e.VRP, "")
	}
	if cause, ok := t.guard.released(e.VRP); ok {
		return cause
	}
	return t.whyLost(e)
}

func (t transition) whyAdded(e canonical.Entry) canonical.Cause {
	var before *reading
	if t.from != nil {
		before = t.from.reading
	}
	switch {
	case e.Source == canonical.FromSLURM:
		return slurmCause(t.to.rules, e.VRP, "")
	case t.from != nil && len(t.from.guarded.Lookup(e.VRP)) > 0:
		return slurmCause(t.from.rules, e.VRP, "no longer there: ")
	case e.Source == canonical.FromFeed:
		return canonical.Cause{Reason: canonical.ReasonFeed, Object: t.to.feed.Source}
	}
	if report := t.to.report(e.Source); report != nil {
		return report.WhyAdded(before.report(e.Source), e)
	}
	return canonical.Cause{Reason: canonical.ReasonRestart}
}

// whyLost says why no source has a VRP any more.
func (t transition) whyLost(e canonical.Entry) canonical.Cause {
	var expired string
	if e.Expires < canonical.TimeOf(t.to.time) || t.to.restored != nil {
		expired = "it expired at " + e.Expires.Time().Format(time.RFC3339)
	}
	if t.to.feed != nil && (e.Source == canonical.FromFeed || len(t.to.reports) == 0) {
		return canonical.Cause{Reason: canonical.ReasonFeed, Object: t.to.feed.Source, Detail: expired}
	}
	if report := t.to.report(e.Source); report != nil {
		return report.WhyGone(t.from.report(e.Source), e)
	}
	for _, report := range t.to.reports {
		if cause := report.WhyGone(nil, e); cause.Reason != canonical.ReasonRestart {
			return cause
		}
	}
	if e.Source != canonical.FromStorage {
		return canonical.Cause{Reason: canonical.ReasonRestart, Detail: cmp.Or(expired, "its source is no longer configured")}
	}
	return canonical.Cause{Reason: canonical.ReasonRestart, Detail: expired}
}

func slurmCause(rules *slurm.Rules, v canonical.VRP, state string) canonical.Cause {
	rule, ok := rules.Deciding(v)
	if !ok {
		return canonical.Cause{Reason: canonical.ReasonSLURM}
	}
	return canonical.Cause{Reason: canonical.ReasonSLURM, Object: rule.File, Detail: fmt.Sprint(state, rule)}
}
