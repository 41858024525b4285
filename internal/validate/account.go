package validate

import (
	"maps"
	"strings"
	"sync/atomic"

	"github.com/roa-rtr/roa-rtr/internal/canonical"
	"github.com/roa-rtr/roa-rtr/internal/rpki"
)

const (
	// shareDivisor is how many shares it takes to use up an anchor's limits.
	shareDivisor = 4
	// bytesPerObject is the amount of resources and payload that counts as one more object.
	bytesPerObject = 64
)

// An account holds a part of the tree to its limits. Each anchor has one. So
// has the first CA on a chain to publish outside the anchor's repository, for
// it and all below it: that is where a stranger's hand begins, and its share
// of the anchor's limits leaves room for everybody else.
type account struct {
	whole *account // of which this is a share; nil for an anchor's
	scope string   // in a message

	maxObjects, maxRepositories int

	objects      atomic.Int64      // what the last walk left, plus what this one has added
	repositories map[string]uint64 // with the last walk to need each
}

func anchorAccount(c Config) *account {
	return &account{
		scope: "one anchor", repositories: map[string]uint64{},
		maxObjects: c.MaxObjects, maxRepositories: c.MaxRepositories,
	}
}

func (a *account) share() *account {
	part := func(n int) int { return (n + shareDivisor - 1) / shareDivisor }
	return &account{
		whole: a, scope: "one CA outside its anchor's repository", repositories: map[string]uint64{},
		maxObjects: part(a.maxObjects), maxRepositories: part(a.maxRepositories),
	}
}

// hasRoom reports whether n more objects would be admitted.
func (a *account) hasRoom(n int) bool {
	return a == nil || a.objects.Load()+int64(n) <= int64(a.maxObjects) && a.whole.hasRoom(n)
}

// admitObjects charges n more objects, if there is room.
func (a *account) admitObjects(n int) (defect *rpki.Defect) {
	if a == nil || n <= 0 {
		return nil
	}
	if a.objects.Add(int64(n)) > int64(a.maxObjects) {
		defect = defectf(codeTooManyObjects, rulePath, "%d more objects would pass the limit of %d below %s", n, a.maxObjects, a.scope)
	} else {
		defect = a.whole.admitObjects(n)
	}
	if defect != nil {
		a.objects.Add(int64(-n))
	}
	return defect
}

// admitRepository charges a repository, if it is known or there is room.
func (a *account) admitRepository(name string, walk uint64) *rpki.Defect {
	if a == nil || a.repositories[name] == walk {
		return nil
	}
	if _, known := a.repositories[name]; !known && len(a.repositories) >= a.maxRepositories {
		return defectf(codeTooManyRepos, rulePath, "the repository %q would pass the limit of %d below %s", name, a.maxRepositories, a.scope)
	}
	defect := a.whole.admitRepository(name, walk)
	if defect == nil {
		a.repositories[name] = walk
	}
	return defect
}

// accountOf returns the account that is to be charged for the point of an edge.
func (w *walk) accountOf(e *edge) *account {
	a := e.anchor
	if a.account == nil {
		a.account = anchorAccount(w.config)
	}
	if e.parent == noParent || w.source == canonical.FromLoose {
		return a.account
	}
	if above := w.nodes[e.parent].account; above != a.account || repositoryOf(&e.ca.at) == repositoryOf(&a.cert.Location) {
		return above
	}
	key := shareKey{a, *e.ca}
	if w.shares[key] == nil {
		w.shares[key] = a.account.share()
	}
	return w.shares[key]
}

type shareKey struct {
	anchor *anchor
	ca     authority
}

// settleAccounts leaves each account charged with what the finished walk holds on it.
func (w *walk) settleAccounts() {
	held := make(map[*account]int)
	for _, id := range w.order {
		held[w.nodes[id].account] = 0
	}
	for _, p := range w.points {
		if p.walk == w.number {
			for a := p.account; a != nil; a = a.whole {
				held[a] += p.weight()
			}
		}
	}
	for a, n := range held {
		a.objects.Store(int64(n))
		maps.DeleteFunc(a.repositories, func(_ string, walk uint64) bool { return walk != w.number })
	}
	maps.DeleteFunc(w.shares, func(_ shareKey, a *account) bool {
		_, used := held[a]
		return !used
	})
}

// spend charges an account, for this walk, with going through a set of
// resources again: work that the size of the files does not bound.
func (w *walk) spend(a *account, r rpki.Resources) { w.effort[a] += 1 + len(r.Packed())/bytesPerObject }

// overspent says why no more is to be spent on an account in this walk, if so.
func (w *walk) overspent(a *account) *rpki.Defect {
	if w.effort[a] <= a.maxObjects {
		return nil
	}
	return defectf(codeTooManyObjects, rulePath, "inherited resources and repeated certificates pass the limit of %d objects below %s", a.maxObjects, a.scope)
}

// surplus returns the number of further objects that o counts as, for its size.
func (o *object) surplus() int { return len(o.afterSerial()) / bytesPerObject }

// size returns the number of files that p holds.
func (p *point) size() int { return p.most(func(v *version) int { return len(v.objects) }) }

// weight returns the number of objects that p is charged with.
func (p *point) weight() int {
	return p.most(func(v *version) int { return len(v.objects) + v.surplus })
}

func (p *point) most(measure func(*version) int) (n int) {
	for _, v := range [...]*version{p.good, p.attempt} {
		if v != nil {
			n = max(n, measure(v))
		}
	}
	return n
}

// shortage returns the room for lack of which p's newest state was refused; zero if it was not.
func (p *point) shortage() int {
	if a := p.attempt; a != nil && a.flaw != nil && a.flaw.Code == codeTooManyObjects {
		return a.shortage
	}
	return 0
}

// repositoryOf names what is fetched for a location: its RRDP server, or else its rsync module.
func repositoryOf(at *rpki.Location) string {
	if at.Notify != "" {
		return at.Notify
	}
	end := len("rsync://")
	for range 2 {
		end += strings.IndexByte(at.Repository[end:], '/') + 1
	}
	return at.Repository[:end]
}
