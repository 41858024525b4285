package canonical

import "slices"

// Union returns the table of all that the tables hold. If only one of them
// holds anything, it is the result.
func Union(tables ...*Table) *Table {
	sum := &Table{}
	for i, t := range tables {
		switch {
		case i > 0 && t.empty():
		case sum.empty():
			sum = t
		default:
			sum = newTable(mergePages(slices.Clone(sum.pages), slices.Clone(t.pages)),
				canonicalKeys(slices.Concat(sum.keys, t.keys)),
				canonicalASPAs(slices.Concat(sum.aspas, t.aspas)))
		}
	}
	return sum
}

// Revise passes each entry's VRP and a copy of its provenance to revise, which
// may change the copy, or drop the entry by returning false. Router keys and
// ASPAs stay. If nothing changes, the result is t itself.
func (t *Table) Revise(revise func(VRP, *Provenance) (keep bool)) *Table {
	return t.revisePages(func(*page) bool { return true }, revise)
}

// Filter returns t with only the entries that keep accepts, as [Table.Revise] does.
func (t *Table) Filter(keep func(Entry) bool) *Table {
	return t.Revise(func(v VRP, p *Provenance) bool { return keep(Entry{v, *p}) })
}

func (t *Table) revisePages(affected func(*page) bool, revise func(VRP, *Provenance) bool) *Table {
	var (
		w       pageWriter
		scratch []Entry
		changed bool
	)
	for _, p := range t.pages {
		if !affected(p) {
			w.share(p)
			continue
		}
		scratch = append(scratch[:0], p.entries...)
		kept, same := 0, true
		for i := range scratch {
			e := &scratch[i]
			if !revise(e.VRP, &e.Provenance) {
				same = false
				continue
			}
			same = same && e.Provenance == p.entries[i].Provenance
			if kept != i {
				scratch[kept] = *e
			}
			kept++
		}
		if same {
			w.share(p)
			continue
		}
		changed = true
		sortEntries(scratch[:kept])
		w.addAll(scratch[:kept])
	}
	if !changed {
		return t
	}
	return newTable(w.finish(), t.keys, t.aspas)
}

// WithKeysAndASPAs returns t's VRPs with these router keys and ASPAs in place
// of its own. They may be in any order, and repeat. If nothing changes, the
// result is t itself.
func (t *Table) WithKeysAndASPAs(keys []RouterKey, aspas []ASPA) *Table {
	keys, aspas = canonicalKeys(slices.Clone(keys)), canonicalASPAs(slices.Clone(aspas))
	if slices.Equal(keys, t.keys) && slices.EqualFunc(aspas, t.aspas, ASPA.identical) {
		return t
	}
	return newTable(t.pages, keys, aspas)
}

// Unexpired returns t without what expired before now; t itself if nothing did.
func (t *Table) Unexpired(now Time) *Table {
	if t.NextExpiry() >= now {
		return t
	}
	return t.revisePages(
		func(p *page) bool { return p.earliest < now },
		func(_ VRP, p *Provenance) bool { return p.Expires >= now },
	).WithKeysAndASPAs(
		slices.DeleteFunc(slices.Clone(t.keys), func(k RouterKey) bool { return k.Expires < now }),
		slices.DeleteFunc(slices.Clone(t.aspas), func(a ASPA) bool { return a.Expires < now }),
	)
}
