package history

import (
	"slices"
	"time"

	"github.com/roa-rtr/roa-rtr/internal/canonical"
)

const (
	maxCounts = 1024
	countsAge = 30 * 24 * time.Hour
)

// Count is the number of VRPs from a moment on.
type Count struct {
	Time       time.Time
	IPv4, IPv6 int
}

// Counts returns how the number of VRPs changed, oldest first: at most 1,024
// points over 30 days. The result must not be changed.
func (h *History) Counts() []Count { return h.view.Load().counts }

func countOf(t *canonical.Table, now time.Time) Count {
	return Count{now, t.Count().IPv4, t.Count().IPv6}
}

// addCount returns counts with c, if c is news. The elements of counts stay as they are.
func addCount(counts []Count, c Count) []Count {
	if n := len(counts); n > 0 && counts[n-1].IPv4 == c.IPv4 && counts[n-1].IPv6 == c.IPv6 {
		return counts
	}
	counts = append(counts, c)
	for len(counts) > 1 && c.Time.Sub(counts[1].Time) > countsAge {
		counts = counts[1:]
	}
	if len(counts) > maxCounts {
		return thin(counts)
	}
	return counts
}

// thin divides the time that counts cover into slots, and keeps at most half
// of maxCounts: the first point, the last, and the lowest of each slot, since
// a dip is what an operator looks for.
func thin(counts []Count) []Count {
	const slots = maxCounts/2 - 2
	first, last := counts[0], counts[len(counts)-1]
	width := max(last.Time.Sub(first.Time), 0)/slots + 1
	kept, slot := []Count{first}, time.Duration(-1)
	for _, c := range counts[1 : len(counts)-1] {
		lowest := &kept[len(kept)-1]
		if s := min(max(c.Time.Sub(first.Time), 0)/width, slots-1); s > slot {
			kept, slot = append(kept, c), s
		} else if c.IPv4+c.IPv6 < lowest.IPv4+lowest.IPv6 {
			*lowest = c
		}
	}
	return slices.Clip(append(kept, last))
}
