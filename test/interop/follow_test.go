package interop

import (
	"errors"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/roa-rtr/roa-rtr/internal/testenv"
	"github.com/roa-rtr/roa-rtr/test/harness"
)

func TestPeersReachTheTableAndFollowAChange(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]func(*testing.T, netip.AddrPort) router{
		"BIRD":      func(t *testing.T, cache netip.AddrPort) router { return startBIRD(t, cache) },
		"FRR":       func(t *testing.T, cache netip.AddrPort) router { return runFRR(t, cache, 0, "") },
		"GoBGP":     func(t *testing.T, cache netip.AddrPort) router { return runGoBGP(t, cache, -1, "") },
		"rtrclient": func(t *testing.T, cache netip.AddrPort) router { return startRtrclient(t, cache) },
		"rtrdump":   func(t *testing.T, cache netip.AddrPort) router { return newRtrdump(t, cache) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			needLoopbackNetwork(t)
			l := newLab(t)
			r := start(t, l.RTR)
			l.await(r)
			l.roa.Revoke()
			l.ca.AddROA(64499, "198.51.100.0/24", "3fff::/32-48")
			l.publish()
			l.await(r)
		})
	}
}

func TestTWNIC(t *testing.T) {
	t.Parallel()
	need(t, "bird", "birdc", "rtrclient")
	corpus, want := testenv.Shared(t, "corpus/repos/twnic"), harness.Table{}
	for row := range strings.FieldsSeq(readFile(t, corpus, "expected.csv")) {
		cells := strings.Split(row, ",")
		v, err := parseVRP(cells[1], cells[2], strings.TrimPrefix(cells[0], "AS"))
		if err != nil {
			t.Fatal(err)
		}
		want[v] = true
	}
	if len(want) != 4363 {
		t.Fatalf("expected.csv has %d VRPs, want 4,363", len(want))
	}
	server := harness.Serve(t, "--tal", filepath.Join(corpus, "tals"), "--repo-dir", filepath.Join(corpus, "repo"),
		"--time", strings.TrimSpace(readFile(t, corpus, "time")))
	await(t, want, startBIRD(t, server.RTR), startRtrclient(t, server.RTR))
}

func (tap *tap) expect(t *testing.T, router string, want ...string) {
	t.Helper()
	if got := tap.take(); !slices.Equal(got, want) {
		t.Errorf("%s got %d PDUs, %q, want %q", router, len(got), got[:min(len(got), 5)], want)
	}
}

func TestAChangedROAIsOnePDU(t *testing.T) {
	t.Parallel()
	need(t, "bird", "birdc", "rtrclient")
	l := newLab(t)
	toBIRD, toClient := newTap(t, l.RTR), newTap(t, l.RTR)
	routers := []router{startBIRD(t, toBIRD.addr), startRtrclient(t, toClient.addr)}
	l.await(routers...)
	toBIRD.take()
	toClient.take()
	follow := func(want string) {
		l.publish()
		l.await(routers...)
		toBIRD.expect(t, "BIRD", want)
		toClient.expect(t, "rtrclient", want)
	}
	l.ca.AddROA(64499, "3fff::/32-48")
	follow("+3fff::/32-48 AS64499")
	l.roa.Revoke()
	follow("-198.51.100.0/24-24 AS64496")
}

// Both peers log each VRP that they drop, so even a moment's loss would show.
func TestRoutersKeepEveryVRPThroughAKill(t *testing.T) {
	t.Parallel()
	need(t, "bird", "birdc", "rtrclient")
	l := newLab(t, "--rtr-retry", "3s")
	toClient := newTap(t, l.RTR)
	b, client := startBIRD(t, l.RTR), startRtrclient(t, toClient.addr)
	l.await(b, client)
	toClient.take()

	l.Kill()
	awaitLine(t, with(b.birdc, "show protocols roa_rtr"), "Transport-Error|Connecting")
	l.await(b, client)
	l.ca.AddROA(64499, "203.0.113.0/24")
	l.publish()
	l.Restart()
	l.await(b, client)
	toClient.expect(t, "rtrclient, resuming its serial,", "+203.0.113.0/24-24 AS64499")
	if b.removals() != 0 || client.removals() != 0 {
		t.Fatalf("BIRD dropped %d VRPs and rtrclient %d, want none", b.removals(), client.removals())
	}

	l.roa.Revoke()
	l.publish()
	harness.Eventually(t, "a real withdrawal", func() error {
		if b.removals() != 1 || client.removals() != 1 {
			return errors.New("it is not in both logs just once")
		}
		return nil
	})
}
