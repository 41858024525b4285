package export_test

import (
	"context"
	"fmt"
	"math"
	"net"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/roa-rtr/roa-rtr/internal/canonical"
	"github.com/roa-rtr/roa-rtr/internal/export"
	"github.com/roa-rtr/roa-rtr/internal/rtr"
	"github.com/roa-rtr/roa-rtr/internal/testenv"
)

// extremes has the least and the greatest value of every field.
func extremes() *canonical.Table {
	late := canonical.Provenance{Expires: canonical.Never - 1}
	return canonical.Union(sample("test"), canonical.NewTable(
		entry("0.0.0.0/0", 32, 0, late), entry("255.255.255.255/32", 32, math.MaxUint32, late),
		entry("192.0.2.0/24", 25, 23456, late), entry("192.0.2.0/24", 26, 23456, late),
		entry("::/0", 0, 0, late), entry("::1/128", 128, 1, late),
	))
}

func TestRoutersAcceptTheConfiguration(t *testing.T) {
	m := meta
	m.NoASPA = true // the releases at hand know none
	for _, router := range []struct {
		program, preamble string
		format            export.Format
		check             []string
	}{
		{"bird", "router id 192.0.2.1;\ninclude %q;\n", export.BIRD, []string{"-p", "-c"}},
		{"bgpd", "AS 64496\nrouter-id 192.0.2.1\ninclude %q\n", export.OpenBGPD, []string{"-n", "-f"}},
	} {
		t.Run(router.program, func(t *testing.T) {
			program := testenv.Peer(t, router.program)
			if strings.Contains(program, "frr") {
				t.Skip("this bgpd is FRR's")
			}
			for _, table := range []*canonical.Table{canonical.NewTable(), extremes(), large(1), large(2000)} {
				included := dumpFile(t, router.format, table, m)
				config := included + ".conf"
				if err := os.WriteFile(config, fmt.Appendf(nil, router.preamble, included), 0o600); err != nil {
					t.Fatal(err)
				}
				if out, err := exec.CommandContext(t.Context(), program, append(router.check, config)...).CombinedOutput(); err != nil {
					t.Errorf("%d VRPs: %v\n%s", table.Len(), err, out)
				}
			}
		})
	}
}

func TestStayRTRServesOurJSON(t *testing.T) {
	program := testenv.Peer(t, "stayrtr")
	table := sample("test").Revise(func(_ canonical.VRP, p *canonical.Provenance) bool {
		p.Expires = max(p.Expires, canonical.TimeOf(time.Now().Add(time.Hour)))
		return true
	})
	keys := []canonical.RouterKey{table.RouterKeys()[0]}
	keys[0].Expires = canonical.Never
	table = table.WithKeysAndASPAs(keys, table.ASPAs())

	for _, f := range []export.Format{export.JSON, export.StayRTR} {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		address := freeAddress(t)
		path := dumpFile(t, f, table, export.Meta{BuildTime: time.Now(), Session: new(uint16(7)), Serial: new(uint32(9))})
		peer := exec.CommandContext(ctx, program, "-bind", address, "-metrics.addr", "", "-protocol", "1", "-cache", path)
		if err := peer.Start(); err != nil {
			t.Fatal(err)
		}
		var got *canonical.Table
		rtr.Follow(ctx, rtr.DialConfig{Address: address, MaxVersion: new(rtr.Version1)},
			func(s rtr.State) { got = s.Table; cancel() }, func(error) {})
		_ = peer.Wait() // it was killed
		if got == nil {
			t.Fatalf("%s: StayRTR served nothing", f)
		}
		if d := canonical.Diff(table.WithKeysAndASPAs(keys, nil), got); d.Len() != 0 {
			t.Errorf("%s: StayRTR's table differs by %+v", f, d)
		}
	}
}

func freeAddress(t *testing.T) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	return listener.Addr().String()
}
