package pages

import (
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/roa-rtr/roa-rtr/internal/history"
)

// The size of a chart's SVG viewBox, as in overview.html.
const (
	chartWidth  = 1000
	chartHeight = 100
)

// A chart is one count over time, drawn as steps.
type chart struct {
	Title             string
	Latest            int
	Top, Middle, Base int // the labels of the vertical axis
	From              time.Time
	Line              string // an SVG path
}

// chartOf draws a series that is not empty, up to now. The axis need not
// start at zero: a day's change is a thousandth of the table.
func chartOf(title string, counts []history.Count, now time.Time, value func(history.Count) int) chart {
	c := chart{Title: title, From: counts[0].Time, Latest: value(counts[len(counts)-1])}
	low, high := math.MaxInt, 0
	for _, count := range counts {
		low, high = min(low, value(count)), max(high, value(count))
	}
	margin := (high-low)/8 + 1
	c.Base = max(0, low-margin)
	c.Middle = c.Base + (high+margin-c.Base+1)/2
	c.Top = 2*c.Middle - c.Base

	span := max(now.Sub(c.From), time.Second).Seconds()
	y := func(count history.Count) float64 {
		return chartHeight * float64(c.Top-value(count)) / float64(c.Top-c.Base)
	}
	var line strings.Builder
	fmt.Fprintf(&line, "M0 %.1f", y(counts[0]))
	for _, count := range counts[1:] {
		x := min(chartWidth, max(0, chartWidth*count.Time.Sub(c.From).Seconds()/span))
		fmt.Fprintf(&line, "H%.1fV%.1f", x, y(count))
	}
	fmt.Fprintf(&line, "H%d", chartWidth)
	c.Line = line.String()
	return c
}
