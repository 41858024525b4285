package slurm

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/roa-rtr/roa-rtr/internal/canonical"
)

// comparePrefixes orders prefixes as a table does, so each comes right before all that it contains.
func comparePrefixes(a, b netip.Prefix) int {
	return cmp.Or(a.Addr().Compare(b.Addr()), cmp.Compare(a.Bits(), b.Bits()))
}

// A filterIndex finds the filter that removes a VRP in logarithmic time.
type filterIndex struct {
	anywhere map[uint32]*Rule // the filters without a prefix, by AS
	scopes   []scope          // sorted by prefix
}

// A scope is the filters that have one prefix.
type scope struct {
	prefix netip.Prefix
	parent int // the smallest scope that contains this one, or -1
	anyAS  *Rule
	byAS   map[uint32]*Rule
}

// newFilterIndex indexes filters that are sorted by prefix. Of equal ones it keeps the first.
func newFilterIndex(filters []*Rule) filterIndex {
	x := filterIndex{anywhere: map[uint32]*Rule{}}
	for _, f := range filters {
		if !f.Prefix.IsValid() {
			x.anywhere[f.ASN] = cmp.Or(x.anywhere[f.ASN], f)
			continue
		}
		last := len(x.scopes) - 1
		if last < 0 || x.scopes[last].prefix != f.Prefix {
			x.scopes = append(x.scopes, scope{prefix: f.Prefix, parent: x.enclosing(last, f.Prefix), byAS: map[uint32]*Rule{}})
			last++
		}
		if s := &x.scopes[last]; f.HasASN {
			s.byAS[f.ASN] = cmp.Or(s.byAS[f.ASN], f)
		} else {
			s.anyAS = cmp.Or(s.anyAS, f)
		}
	}
	return x
}

// enclosing returns the smallest scope that contains prefix, or -1. The scope
// last must be the last that does not sort after prefix.
func (x *filterIndex) enclosing(last int, prefix netip.Prefix) int {
	for last >= 0 && !x.scopes[last].prefix.Contains(prefix.Addr()) {
		last = x.scopes[last].parent
	}
	return last
}

// A cursor looks up VRPs. It is fastest when they come in a table's order,
// where most fall between the same two scopes as the one before.
type cursor struct {
	*filterIndex
	next int // the first scope that sorts after the previous VRP
}

// match returns the most specific filter that removes v, or nil (RFC 8416 section 3.3.1).
func (c *cursor) match(v canonical.VRP) *Rule {
	prefix := v.Prefix()
	c.seek(prefix)
	for i := c.enclosing(c.next-1, prefix); i >= 0; i = c.scopes[i].parent {
		if f := cmp.Or(c.scopes[i].byAS[v.ASN()], c.scopes[i].anyAS); f != nil {
			return f
		}
	}
	return c.anywhere[v.ASN()]
}

func (c *cursor) seek(prefix netip.Prefix) {
	if (c.next == 0 || comparePrefixes(c.scopes[c.next-1].prefix, prefix) <= 0) &&
		(c.next == len(c.scopes) || comparePrefixes(c.scopes[c.next].prefix, prefix) > 0) {
		return
	}
	var found bool
	c.next, found = slices.BinarySearchFunc(c.scopes, prefix, func(s scope, p netip.Prefix) int { return comparePrefixes(s.prefix, p) })
	if found {
		c.next++
	}
}
