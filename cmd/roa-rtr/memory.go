package main

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"sync"
	"sync/atomic"
)

// Go's collector lets the heap double, which is too much at full size and too
// little early in a cold run, when it would mark a small heap hundreds of
// times. So the process gets an allowance instead. It is a soft limit, which
// never makes an allocation fail, and rises once the live heap nears it.
const (
	// validatorAllowance suits the global RPKI, and feedAllowance a ready table of that size.
	validatorAllowance = 315 << 20
	feedAllowance      = 110 << 20
	// smallHeapPercent keeps a process with little data far below its allowance.
	smallHeapPercent = 300
)

var (
	allowance atomic.Int64
	governing sync.Once
)

// governMemory sets the allowance, unless the environment tunes the collector.
func governMemory(validates bool) {
	if os.Getenv("GOGC") != "" || os.Getenv("GOMEMLIMIT") != "" {
		return
	}
	if allowance.Store(feedAllowance); validates {
		allowance.Store(validatorAllowance)
	}
	governing.Do(func() {
		debug.SetGCPercent(smallHeapPercent)
		adjustLimit(struct{}{})
	})
}

// adjustLimit sets the limit for the present live heap, and runs again after the next collection.
func adjustLimit(struct{}) {
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/memory/classes/heap/stacks:bytes"}}
	metrics.Read(samples)
	live, stacks := int64(samples[0].Value.Uint64()), int64(samples[1].Value.Uint64())
	// From three quarters of the allowance on, this tends to Go's own doubling.
	debug.SetMemoryLimit(max(allowance.Load(), 2*live-allowance.Load()/2) + stacks)
	runtime.AddCleanup(new(*byte), adjustLimit, struct{}{})
}
