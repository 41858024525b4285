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
// times. So the heap may grow to an allowance instead. That is no limit: a
// live heap that nears or passes it still gets room to work in.
const (
	// validatorAllowance suits the global RPKI, and feedAllowance a ready table of that size.
	validatorAllowance = 250 << 20
	feedAllowance      = 80 << 20
	// The heap grows between two collections by at least and at most these percentages.
	leastGrowth = 20
	mostGrowth  = 300
)

var (
	allowance atomic.Uint64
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
	governing.Do(func() { pace(struct{}{}) })
}

// pace sets the growth for the present live heap, and runs again after the next collection.
func pace(struct{}) {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	debug.SetGCPercent(growthPercent(live[0].Value.Uint64(), allowance.Load()))
	runtime.AddCleanup(new(*byte), pace, struct{}{})
}

func growthPercent(live, allowance uint64) int {
	return int(min(max(100*allowance/max(live, 1), 100+leastGrowth), 100+mostGrowth)) - 100
}
