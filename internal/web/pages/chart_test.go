package pages

import (
	"testing"
	"time"

	"github.com/roa-rtr/roa-rtr/internal/history"
)

func TestChartDrawsStepsToScale(t *testing.T) {
	start := time.Unix(1e9, 0)
	ipv4 := func(c history.Count) int { return c.IPv4 }
	counts := []history.Count{{Time: start, IPv4: 1000}, {Time: start.Add(time.Hour), IPv4: 1016}}

	// A margin of 3 gives an axis from 997 to 1019, on which the counts lie 19/22 and 3/22 from the top.
	c := chartOf("", counts, start.Add(4*time.Hour), ipv4)
	if want := "M0 86.4H250.0V13.6H1000"; c.Line != want || c.Base != 997 || c.Top != 1019 {
		t.Errorf("got %+v, want the line %s", c, want)
	}
	if c := chartOf("", counts[:1], start, ipv4); c.Line != "M0 50.0H1000" {
		t.Errorf("a single count gives %+v, want a level line", c)
	}
}
