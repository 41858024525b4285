package main

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/roa-rtr/roa-rtr/internal/daemon"
	"github.com/roa-rtr/roa-rtr/internal/validate"
)

func TestTheProgressBarMakesWayForTheLog(t *testing.T) {
	for isTerminal, want := range map[bool]string{
		true:  `10/2,000 CAs, 1 file.*\r +\ra warning\n.*3/7 repositories, 0 files.*\r +\r$`,
		false: `^a warning\n$`,
	} {
		var screen strings.Builder
		d := newProgressDisplay(&screen, isTerminal)
		d.show(daemon.Progress{Progress: validate.Progress{Visited: 10, Found: 2000, Files: 1}})
		fmt.Fprintln(d, "a warning")
		d.show(daemon.Progress{RepositoriesTried: 3, Repositories: 7})
		d.erase()
		if !regexp.MustCompile(want).MatchString(screen.String()) {
			t.Errorf("got %q, want a match of %s", &screen, want)
		}
	}
}
