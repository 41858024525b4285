package main

import (
	"context"
	"crypto"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"fmt"
	"path/filepath"
	"runtime"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	maxOfFloor      = 1.5
	maxOfRPKIClient = 0.17
	maxGrowth       = 12

	checksPerROA = 2
	checksPerCA  = 4
	floorSample  = 300_000 // checks; more are extrapolated
)

// validate measures one cold run, and checks its output.
func (b *bench) validate(ctx context.Context, w *world) (usage, error) {
	output := filepath.Join(w.dir, "validate.json")
	p, err := b.product(ctx, "validate", "--tal", w.tals, "--repo-dir", w.mirror, "--output", output)
	if err != nil {
		return usage{}, err
	}
	cost, err := p.wait(startLimit)
	if err != nil {
		return cost, err
	}
	d, err := readDump(output)
	if err != nil {
		return cost, err
	}
	return cost, d.checkExactly(w)
}

// coldRun is the yardstick of several rows, and is measured once.
func (b *bench) coldRun(ctx context.Context) (usage, error) {
	if b.cold == nil {
		cost, err := b.validate(ctx, b.world)
		if err != nil {
			return cost, err
		}
		b.cold = &cost
	}
	return *b.cold, nil
}

// shareOfCold is the row of a time whose target is a share of a cold run.
func shareOfCold(what string, ours time.Duration, cold usage, share float64) row {
	return timeRow(what, ours, rival{title: "cold run", usage: cold}, share)
}

func (b *bench) coldRows(ctx context.Context) error {
	cold, err := b.coldRun(ctx)
	if err != nil {
		return err
	}
	floor, err := signatureFloor(b.world)
	if err != nil {
		return err
	}
	const what = "Cold `validate`"
	b.report.add(timeRow(what, cold.time, floor, maxOfFloor))
	peer := b.rpkiClientOffline(ctx, b.world)
	b.report.add(timeRow(what, cold.time, peer, maxOfRPKIClient))
	memory := memoryRow("Peak memory, `validate`", cold.peak, maxResident)
	memory.beside = peer.describe(megabytes(peer.peak))
	b.report.add(memory)
	b.report.plotTimes(coldPanel, cold.time, floor, peer)
	b.report.plotMemory("Peak memory, cold validation", cold.peak, peer)
	return nil
}

const coldPanel = "Cold validation from a mirror"

func (b *bench) fortRows(ctx context.Context) error {
	b.stopMirror()
	cold, err := b.coldRun(ctx)
	if err != nil {
		return err
	}
	peer := b.runPeer(fort, func(program string) (usage, error) {
		return b.runFORT(ctx, program, b.world.mirror, "--work-offline")
	})
	b.report.add(row{
		what: "Cold `validate`", ours: duration(cold.time) + ", " + megabytes(cold.peak),
		beside: peer.describe(duration(peer.time) + ", " + megabytes(peer.peak)),
	})
	b.report.plotTimes(coldPanel, cold.time, peer)
	return nil
}

func (b *bench) tenthRows(ctx context.Context) error {
	if b.scale/10 < minScale {
		b.report.add(row{what: "A tenth of the size", ours: "too small to forge"})
		return nil
	}
	whole, err := b.coldRun(ctx)
	if err != nil {
		return err
	}
	w, err := newWorld(filepath.Join(b.dir, "tenth"), b.scale/10)
	if err != nil {
		return err
	}
	defer w.close()
	tenth, err := b.validate(ctx, w)
	if err != nil {
		return err
	}
	smaller := rival{title: "at a tenth", usage: tenth}
	b.report.add(timeRow("Growth of time", whole.time, smaller, maxGrowth))
	b.report.add(relativeMemoryRow("Growth of memory", whole.peak, smaller, maxGrowth))
	b.report.add(timeRow("Cold `validate` at a tenth of the size", tenth.time, b.rpkiClientOffline(ctx, w), maxOfRPKIClient))
	return nil
}

// signatureFloor times, on all cores, the RSA checks that the world needs and
// nothing else: no reading, decoding or hashing.
func signatureFloor(w *world) (rival, error) {
	key := w.tree.Registries[0].Key()
	parsed, err := x509.ParsePKIXPublicKey(key.SPKI())
	if err != nil {
		return rival{}, err
	}
	public, digest, signature := parsed.(*rsa.PublicKey), sha256.Sum256(nil), key.Sign(nil)
	needed := checksPerROA*w.tree.ROAs + checksPerCA*w.tree.CAs
	sample := int64(min(needed, floorSample))

	var started atomic.Int64
	var workers errgroup.Group
	runtime.GC()
	began := time.Now()
	for range runtime.GOMAXPROCS(0) {
		workers.Go(func() error {
			for started.Add(1) <= sample {
				if err := rsa.VerifyPKCS1v15(public, crypto.SHA256, digest[:], signature); err != nil {
					return err
				}
			}
			return nil
		})
	}
	err = workers.Wait()
	each := time.Since(began) / time.Duration(sample)
	return rival{title: fmt.Sprintf("%s RSA checks", count(needed)), usage: usage{time: each * time.Duration(needed)}}, err
}
