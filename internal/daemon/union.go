package daemon

import (
	"slices"

	"github.com/roa-rtr/roa-rtr/internal/canonical"
)

// A union joins the sources' tables, and remembers its work so that an
// unchanged source costs nothing. The zero union is ready to use.
type union struct {
	at               canonical.Time
	sources, current []*canonical.Table // as given, and less what has expired
	sum              *canonical.Table
}

// of returns all that the tables hold at now; the same pointer while that does not change.
func (u *union) of(tables []*canonical.Table, now canonical.Time) *canonical.Table {
	current := slices.Clone(tables)
	for i, t := range tables {
		if i < len(u.sources) && u.sources[i] == t && u.at <= now {
			t = u.current[i]
		}
		current[i] = t.Unexpired(now)
	}
	if u.sum == nil || !slices.Equal(current, u.current) {
		u.sum = canonical.Union(current...)
	}
	u.at, u.sources, u.current = now, tables, current
	return u.sum
}
