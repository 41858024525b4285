package main

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/roa-rtr/roa-rtr/internal/forge"
)

const (
	maxRestartShare = 0.05
	maxLatencyShare = 0.04

	quickScan      = 200 * time.Millisecond
	latencySamples = 7
	settling       = time.Second // between two samples
)

var quickScanFlags = []string{"--scan-interval", quickScan.String()}

// restartRows leaves a server that scans as latencyRows needs it to.
func (b *bench) restartRows(ctx context.Context) error {
	cold, err := b.coldRun(ctx)
	if err != nil {
		return err
	}
	_, got, err := b.mirrorServer(ctx)
	if err != nil {
		return err
	}
	if err := b.startMirror(ctx, quickScanFlags...); err != nil {
		return err
	}
	s := b.mirror
	var r *router
	if err := s.retry(answerLimit, func() (err error) { r, err = resume(s.rtr, got.at); return err }); err != nil {
		b.discardMirror()
		return fmt.Errorf("a router cannot resume its serial: %w", err)
	}
	took := time.Since(s.began)
	r.Close()
	again, err := s.firstTable(answerLimit, b.world.table())
	if err != nil {
		return err
	}
	if again.at != got.at {
		return fmt.Errorf("a restart moved session and serial from %v to %v", got.at, again.at)
	}
	b.report.add(shareOfCold("Restart, until a router resumes its serial", took, cold, maxRestartShare))

	// Its peak memory must include the validation that follows a restart.
	return b.awaitValidation(s, &again.at)
}

func (b *bench) latencyRows(ctx context.Context) error {
	cold, err := b.coldRun(ctx)
	if err != nil {
		return err
	}
	s, got, err := b.mirrorServer(ctx, quickScanFlags...)
	if err != nil {
		return err
	}
	if err := b.awaitValidation(s, &got.at); err != nil {
		return err
	}
	samples := make([]time.Duration, latencySamples)
	for i := range samples {
		// Spread the writes over the interval between two scans.
		if err := sleep(ctx, settling+quickScan*time.Duration(i)/latencySamples); err != nil {
			return err
		}
		if samples[i], err = b.newROA(s, &got.at); err != nil {
			return err
		}
	}
	if _, err := s.firstTable(answerLimit, b.world.table()); err != nil {
		return err
	}
	b.report.add(sampledRow("A new ROA under a re-signed registry manifest, to a router, as one PDU", samples, cold, maxLatencyShare))
	return nil
}

// awaitValidation returns once the server is past serving a stored table, which
// it shows by passing on a small change.
func (b *bench) awaitValidation(s *server, at *position) error {
	_, added := b.world.addROA(b.world.anyMember())
	_, err := b.deliver(s, at, b.world.publish(), added, startLimit)
	return err
}

// newROA writes the registry's files first, so that no scan finds the ROA without them.
func (b *bench) newROA(s *server, at *position) (time.Duration, error) {
	member := b.world.largeMember()
	member.Registry.Resign(forge.ManifestSpec{})
	resigned := b.world.publish()
	_, added := b.world.addROA(member)
	return b.deliver(s, at, append(resigned, b.world.publish()...), added, answerLimit)
}

// deliver times changes from before their first file is written to End of Data,
// and moves at along. Its router is new, so Serial Notify is not held back.
func (b *bench) deliver(s *server, at *position, changes forge.Changes, added vrp, limit time.Duration) (time.Duration, error) {
	r, err := resume(s.rtr, *at)
	if err != nil {
		return 0, err
	}
	defer r.Close()
	r.limit = limit
	began := time.Now()
	if err := changes.WriteMirror(b.world.mirror); err != nil {
		return 0, err
	}
	err = r.follow(added)
	*at = r.at
	return time.Since(began), err
}

func sampledRow(what string, samples []time.Duration, cold usage, share float64) row {
	r := shareOfCold(what, median(samples), cold, share)
	r.ours += fmt.Sprintf(" (worst of %d: %s)", len(samples), duration(slices.Max(samples)))
	return r
}

func median(samples []time.Duration) time.Duration {
	return slices.Sorted(slices.Values(samples))[len(samples)/2]
}
