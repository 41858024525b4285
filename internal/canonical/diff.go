package canonical

import (
	"cmp"
	"iter"
	"slices"
)

// Changes yields, in canonical order, the longest-lived entry in from and in
// to of each VRP for which they differ, if only in provenance. One of the two
// is nil when that table lacks the VRP. Shared pages cost nothing.
func Changes(from, to *Table) iter.Seq2[*Entry, *Entry] {
	return func(yield func(before, after *Entry) bool) {
		a, b := cursor{pages: from.pages}, cursor{pages: to.pages}
		for !a.done() || !b.done() {
			var order int
			switch {
			case b.done():
				order = -1
			case a.done():
				order = 1
			case a.at == 0 && b.at == 0 && a.pages[0] == b.pages[0]:
				a.nextPage()
				b.nextPage()
				continue
			default:
				order = compareVRPs(&a.entry().VRP, &b.entry().VRP)
			}
			var before, after *Entry
			if order <= 0 {
				before = a.nextVRP()
			}
			if order >= 0 {
				after = b.nextVRP()
			}
			if (order != 0 || before.Provenance != after.Provenance) && !yield(before, after) {
				return
			}
		}
	}
}

// A Delta is the least that a router must be told to get from one table to
// another. Each list is in its table's order, and names a payload at most once.
type Delta struct {
	Announced, Withdrawn         []VRP
	AnnouncedKeys, WithdrawnKeys []RouterKey
	ASPAs                        []ASPAChange
}

// An ASPAChange replaces a customer's providers. From is empty for a new
// customer, and To for one that is withdrawn.
type ASPAChange struct {
	Customer uint32
	From, To []uint32
}

// Len returns the number of changes in d.
func (d Delta) Len() int {
	return len(d.Announced) + len(d.Withdrawn) + len(d.AnnouncedKeys) + len(d.WithdrawnKeys) + len(d.ASPAs)
}

// Diff returns the delta that leads from one table to another.
func Diff(from, to *Table) Delta {
	var d Delta
	for before, after := range Changes(from, to) {
		if before == nil {
			d.Announced = append(d.Announced, after.VRP)
		} else if after == nil {
			d.Withdrawn = append(d.Withdrawn, before.VRP)
		}
	}
	d.AnnouncedKeys, d.WithdrawnKeys = cancel(to.keys, from.keys, RouterKey.Compare)
	var steps []ASPAChange
	for _, a := range from.aspas {
		steps = append(steps, ASPAChange{Customer: a.Customer, From: a.Providers})
	}
	for _, a := range to.aspas {
		steps = append(steps, ASPAChange{Customer: a.Customer, To: a.Providers})
	}
	d.ASPAs = netASPAChanges(steps)
	return d
}

// Merge returns the one delta that has the effect of consecutive ones, without
// the changes that cancel out (RFC 8210 section 5.3).
func Merge(steps ...Delta) Delta {
	if len(steps) == 1 {
		return steps[0]
	}
	var d Delta
	for _, s := range steps {
		d.Announced = append(d.Announced, s.Announced...)
		d.Withdrawn = append(d.Withdrawn, s.Withdrawn...)
		d.AnnouncedKeys = append(d.AnnouncedKeys, s.AnnouncedKeys...)
		d.WithdrawnKeys = append(d.WithdrawnKeys, s.WithdrawnKeys...)
		d.ASPAs = append(d.ASPAs, s.ASPAs...)
	}
	d.Announced, d.Withdrawn = net(d.Announced, d.Withdrawn, VRP.Compare)
	d.AnnouncedKeys, d.WithdrawnKeys = net(d.AnnouncedKeys, d.WithdrawnKeys, RouterKey.Compare)
	d.ASPAs = netASPAChanges(d.ASPAs)
	return d
}

// net sorts announcements and withdrawals, and cancels them in pairs. Those of
// one payload alternate, so at most one is left.
func net[T any](announced, withdrawn []T, compare func(T, T) int) (_, _ []T) {
	slices.SortFunc(announced, compare)
	slices.SortFunc(withdrawn, compare)
	return cancel(announced, withdrawn, compare)
}

// cancel returns what is left of two sorted lists when equal elements are removed in pairs.
func cancel[T any](a, b []T, compare func(T, T) int) (onlyA, onlyB []T) {
	for len(a) > 0 && len(b) > 0 {
		switch order := compare(a[0], b[0]); {
		case order < 0:
			onlyA, a = append(onlyA, a[0]), a[1:]
		case order > 0:
			onlyB, b = append(onlyB, b[0]), b[1:]
		default:
			a, b = a[1:], b[1:]
		}
	}
	return append(onlyA, a...), append(onlyB, b...)
}

// netASPAChanges reduces the changes of each customer, given oldest first, to at most one.
func netASPAChanges(steps []ASPAChange) []ASPAChange {
	slices.SortStableFunc(steps, func(a, b ASPAChange) int { return cmp.Compare(a.Customer, b.Customer) })
	var changes []ASPAChange
	for len(steps) > 0 {
		sum := steps[0]
		for ; len(steps) > 0 && steps[0].Customer == sum.Customer; steps = steps[1:] {
			sum.To = steps[0].To
		}
		if !slices.Equal(sum.From, sum.To) {
			changes = append(changes, sum)
		}
	}
	return changes
}
