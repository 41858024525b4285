package canonical

// runSize is the number of entries that a Builder sorts at a time.
const runSize = 32 << 10

// A Builder collects payloads in any order, in little more memory than their
// table will take. The zero Builder is ready to use.
type Builder struct {
	pending []Entry
	runs    [][]*page
	keys    []RouterKey
	aspas   []ASPA
}

// Add adds an entry.
func (b *Builder) Add(e Entry) {
	if b.pending = append(b.pending, e); len(b.pending) == runSize {
		b.closeRun()
	}
}

// AddRouterKey adds a router key.
func (b *Builder) AddRouterKey(k RouterKey) { b.keys = append(b.keys, k) }

// AddASPA adds an ASPA, whose providers may be in any order.
func (b *Builder) AddASPA(a ASPA) { b.aspas = append(b.aspas, a) }

func (b *Builder) closeRun() {
	sortEntries(b.pending)
	var w pageWriter
	w.addAll(b.pending)
	b.runs, b.pending = append(b.runs, w.finish()), b.pending[:0]
}

// Table returns the table of all that was added, and empties b.
func (b *Builder) Table() *Table {
	b.closeRun()
	runs := b.runs
	for len(runs) > 1 {
		var merged [][]*page
		for ; len(runs) > 1; runs = runs[2:] {
			merged = append(merged, mergePages(runs[0], runs[1]))
		}
		runs = append(merged, runs...)
	}
	t := newTable(runs[0], canonicalKeys(b.keys), canonicalASPAs(b.aspas))
	*b = Builder{}
	return t
}

// NewTable returns the table of those entries.
func NewTable(entries ...Entry) *Table {
	var b Builder
	for _, e := range entries {
		b.Add(e)
	}
	return b.Table()
}
