package validate

import (
	"slices"

	"github.com/roa-rtr/roa-rtr/internal/canonical"
	"github.com/roa-rtr/roa-rtr/internal/rpki"
)

type admission int

const (
	visitNow admission = iota
	visitLater
	visitNever
)

// admit decides whether to follow an edge, and if so gives it its point and its node's number.
// A point is visited again only in a round for repeats.
func (w *walk) admit(e *edge, repeats bool) admission {
	p := w.points[*e.ca]
	again := p != nil && p.walk == w.number
	switch {
	case again && e.blocked != nil:
		return visitNever
	case again && (!repeats || p.round == w.round):
		return visitLater
	case e.depth > maxDepth:
		return w.refuse(e, defectf(codeTooDeep, rulePath, "the chain is longer than the limit of %d CA certificates", maxDepth))
	case again:
		if verdict := w.admitAgain(e, p); verdict != visitNow {
			return verdict
		}
	}
	if w.source == canonical.FromFetch && e.blocked == nil {
		name := repositoryOf(&e.ca.at)
		if defect := e.anchor.admitRepository(name, w.config.MaxRepositories); defect != nil {
			return w.refuse(e, defect)
		}
		w.reached[e.anchor][name] = true
	}
	if p == nil {
		p = &point{ca: e.ca, good: w.formerVersion(e)}
		w.points[*e.ca] = p
	}
	if !again {
		p.walk, p.visits = w.number, p.visits[:0]
	}
	if len(p.visits) == len(p.ids) {
		p.ids = append(p.ids, w.nodeIDs.take())
		w.nodes = append(w.nodes, make([]*node, int(w.nodeIDs.size)-len(w.nodes))...)
	}
	e.point, e.id = p, p.ids[len(p.visits)]
	p.round, p.visits = w.round, append(p.visits, e.resources)
	return visitNow
}

// admitAgain decides on a further certificate for a point that this walk has visited.
//
// Any CA can certify another's key and location. If the first visit were the
// only one, it could so take the other's place; if all were made, it could
// make the walk endless. A further visit is therefore made only with resources
// that no earlier one had, and that the point's objects claim: a stranger has
// none of those. Its files are not read again.
func (w *walk) admitAgain(e *edge, p *point) admission {
	if w.loops(e) {
		return w.refuse(e, defectf(codeLoop, rulePath, "it certifies the key %x, which is above it on its own chain", e.ca.issuer.KeyID[:]))
	}
	if e.parent != noParent && (slices.ContainsFunc(p.visits, func(r rpki.Resources) bool { return r.Encompasses(e.resources) }) ||
		!w.claimsOf(p, 0).Overlaps(e.resources)) {
		defect := defectf(codeRepeated, rulePath, "it adds nothing to another certificate for the key %x", e.ca.issuer.KeyID[:])
		w.problems = append(w.problems, faultAt(w.certificateURI(e), defect).problem(e.anchor, Warning))
		return visitNever
	}
	if len(p.visits) >= maxVisits {
		return w.refuse(e, defectf(codeRepeated, rulePath, "the key %x has reached the limit of %d certificates", e.ca.issuer.KeyID[:], maxVisits))
	}
	return visitNow
}

func (w *walk) loops(e *edge) bool {
	for id := e.parent; id != noParent; id = w.nodes[id].parent {
		if slices.Contains(w.points[*e.ca].ids, id) {
			return true
		}
	}
	return false
}

// claimsOf returns the resources that a point's objects have a use for, which
// for a CA that inherits are those that its own point has.
func (w *walk) claimsOf(p *point, depth int) rpki.Resources {
	claims, known := w.claims[p]
	if known || p == nil || p.good == nil || depth > maxDepth {
		return claims
	}
	w.claims[p] = claims // ends a loop
	var all []rpki.Resources
	for i := range p.good.objects {
		o := &p.good.objects[i]
		var below rpki.Resources
		if o.subject() != nil && o.resources().Inherits() {
			below = w.claimsOf(w.points[*o.subject()], depth+1)
		}
		all = append(all, o.resources().Resolve(below))
	}
	w.claims[p] = rpki.UnionResources(all)
	return w.claims[p]
}

func (w *walk) refuse(e *edge, defect *rpki.Defect) admission {
	if e.blocked == nil {
		w.problems = append(w.problems, faultAt(w.certificateURI(e), defect).problem(e.anchor, ObjectRejected))
	}
	return visitNever
}

func (w *walk) certificateURI(e *edge) string {
	if e.parent == noParent {
		return e.anchor.uri
	}
	v, o := w.nodes[e.parent].object(e.cert)
	return v.uri(o)
}

// formerVersion returns the last good version of a CA whose certificate has
// been reissued with another location. It serves until the new place does.
func (w *walk) formerVersion(e *edge) *version {
	var former *authority
	if e.parent == noParent {
		for _, n := range w.last.nodes {
			if n != nil && n.root != nil && n.anchor == e.anchor {
				former = &authority{n.root.AsIssuer(), w.layout.locate(n.root.Location)}
			}
		}
	} else if old := w.last.node(e.parent); old != nil {
		_, cert := w.nodes[e.parent].object(e.cert)
		if i, ok := old.version.find(cert.name()); ok {
			former = old.version.objects[i].subject()
		}
	}
	if former == nil || former.issuer != e.ca.issuer || w.points[*former] == nil {
		return nil
	}
	return w.points[*former].good
}
