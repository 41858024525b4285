package main

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"html"
	"slices"
	"time"
)

// The chart's layout, in pixels.
const (
	chartWidth = 760
	margin     = 16
	barStart   = 190
	longestBar = 410
	lineHeight = 22
	barHeight  = 15
	textGap    = 8

	ourColour   = "#0b6bcb"
	otherColour = "#a3adb8"
)

// panel is a group of bars on one linear scale. The product's is the first.
type panel struct {
	title string
	bars  []bar
}

type bar struct {
	name, label string
	value       float64
}

func (r *report) plotTimes(title string, ours time.Duration, others ...rival) {
	r.plot(title, usage{time: ours}, others, func(u usage) bar { return bar{label: duration(u.time), value: u.time.Seconds()} })
}

func (r *report) plotMemory(title string, ours int64, others ...rival) {
	r.plot(title, usage{peak: ours}, others, func(u usage) bar { return bar{label: megabytes(u.peak), value: float64(u.peak)} })
}

// plot adds the rivals that have a figure to the panel of that title.
func (r *report) plot(title string, ours usage, others []rival, measure func(usage) bar) {
	for _, other := range others {
		b := measure(other.usage)
		b.name = other.title
		if _, cutOff := errors.AsType[notDone](other.err); cutOff && b.value > 0 {
			b.label = other.err.Error()
		} else if other.err != nil {
			continue
		}
		i := slices.IndexFunc(r.panels, func(p *panel) bool { return p.title == title })
		if i < 0 {
			first := measure(ours)
			first.name = "roa-rtr"
			i, r.panels = len(r.panels), append(r.panels, &panel{title, []bar{first}})
		}
		r.panels[i].bars = append(r.panels[i].bars, b)
	}
}

func drawChart(panels []*panel) []byte {
	var body bytes.Buffer
	y := margin
	for _, p := range panels {
		y = p.draw(&body, y) + margin
	}
	return fmt.Appendf(nil, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" role="img" font-family="sans-serif" font-size="13" fill="#1f2328">
<title>roa-rtr beside its peers and the machine's limits. Shorter is better.</title>
<rect width="100%%" height="100%%" fill="#fff"/>
%[3]s</svg>
`, chartWidth, y, &body)
}

// draw starts at y, and returns where it ends.
func (p *panel) draw(out *bytes.Buffer, y int) int {
	const baseline = barHeight - 3
	fmt.Fprintf(out, "<text x=\"%d\" y=\"%d\" font-weight=\"bold\">%s</text>\n", margin, y+baseline, html.EscapeString(p.title))
	longest := slices.MaxFunc(p.bars, func(a, b bar) int { return cmp.Compare(a.value, b.value) }).value
	colour := ourColour
	for _, b := range p.bars {
		y += lineHeight
		width := max(int(b.value/longest*longestBar), 1)
		fmt.Fprintf(out, "<text x=\"%d\" y=\"%d\" text-anchor=\"end\">%s</text>\n", barStart-textGap, y+baseline, html.EscapeString(b.name))
		fmt.Fprintf(out, "<rect x=\"%d\" y=\"%d\" width=\"%d\" height=\"%d\" fill=\"%s\"/>\n", barStart, y, width, barHeight, colour)
		fmt.Fprintf(out, "<text x=\"%d\" y=\"%d\">%s</text>\n", barStart+width+textGap, y+baseline, html.EscapeString(b.label))
		colour = otherColour
	}
	return y + barHeight
}
