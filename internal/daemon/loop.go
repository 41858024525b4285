package daemon

import (
	"cmp"
	"context"
	"runtime/debug"
	"sync"
	"time"

	"github.com/roa-rtr/roa-rtr/internal/canonical"
)

// A loop is the state of the one goroutine that decides what is served.
type loop struct {
	daemon *Daemon
	publisher
	inputs   *inputs
	problems problemLog
	switched *payloadSwitch // nil unless a router could resume from before one

	// The sources are read by one goroutine at a time, which answers on readings.
	readings   chan *reading
	stopRead   context.CancelFunc // nil unless that goroutine is at work
	due        bool               // read again as soon as it is not
	scan       *time.Timer
	latest     *reading // whole or not; nil before the first
	waitingFor string   // why latest was not published

	loader     *ruleLoader
	ruleStates chan ruleState
	lookNow    chan struct{}
	stopRules  func()
}

func newLoop(d *Daemon, c *Config, in *inputs, loader *ruleLoader) *loop {
	l := &loop{
		daemon: d, inputs: in, loader: loader, problems: problemLog{log: c.Log},
		publisher: publisher{
			config: c, history: d.history, log: c.Log, rules: loader.state(), grace: defaultGrace,
			guard: guard{log: c.Log, watches: map[string]*watch{}},
		},
		readings: make(chan *reading), due: true, scan: time.NewTimer(c.Sources.ScanInterval),
		waitingFor: "the first validation", ruleStates: make(chan ruleState), lookNow: make(chan struct{}, 1),
	}
	l.restore()
	l.show()
	return l
}

func (l *loop) run(ctx context.Context) {
	l.watchRules(ctx)
	defer func() {
		l.stopRules()
		l.abandonReading()
		l.inputs.close()
	}()
	// The clock is asked each second, not slept on, so that a step in it is noticed.
	tick := time.NewTimer(0)
	for {
		l.beginReading(ctx)
		fetched, fed := l.inputs.changes()
		if l.stopRead != nil {
			fetched, fed = nil, nil // their signals wait, where a reading can see them
		}
		select {
		case <-ctx.Done():
			return
		case r := <-l.readings:
			l.endReading(r)
		case <-l.scan.C:
			l.due = true
		case <-fetched:
			l.due = true
		case <-fed:
			l.due = true
		case <-tick.C:
			tick.Reset(time.Second - time.Duration(l.config.Now().Nanosecond()))
			l.due = l.due || l.stopRead == nil && l.overtaken()
		case s := <-l.ruleStates:
			l.takeRules(s)
		case <-l.daemon.refresh:
			l.refreshNow()
		case <-l.daemon.release:
			l.guard.release(l.config.Now())
		case r := <-l.daemon.reloads:
			r.done <- l.reload(ctx, r)
		}
		l.due = l.publish() || l.due
		l.reviewSwitch()
		l.show()
	}
}

// overtaken reports whether the clock has moved past what the latest reading holds for, or back before it.
func (l *loop) overtaken() bool {
	if l.latest == nil {
		return false
	}
	now := canonical.TimeOf(l.config.Now())
	return now >= l.latest.next() || now < canonical.TimeOf(l.latest.time)
}

func (l *loop) beginReading(ctx context.Context) {
	if !l.due || l.stopRead != nil {
		return
	}
	l.scan.Stop()
	ctx, l.stopRead = context.WithCancel(ctx)
	l.due = false
	go func(in *inputs) {
		r, _ := in.read(ctx) // nil if it was stopped
		l.readings <- r
	}(l.inputs)
}

func (l *loop) abandonReading() {
	if l.stopRead != nil {
		l.stopRead()
		<-l.readings
		l.stopRead, l.due = nil, true
	}
}

func (l *loop) endReading(r *reading) {
	l.stopRead()
	if l.stopRead = nil; r == nil {
		return
	}
	l.daemon.liveness.advanced()
	l.scan.Reset(min(cmp.Or(r.again, l.config.Sources.ScanInterval), l.config.Sources.ScanInterval))
	l.latest = r
	if r.waiting == "" {
		l.problems.update(r.reports)
	}
	waitingFor, first := l.inputs.awaits(r), l.reading == nil || l.reading.inputs != l.inputs
	switch {
	case waitingFor != "" || l.inputs.usable(r):
	case first:
		waitingFor = "a trust anchor that works"
	default:
		// What has expired must go, but this is no success.
		r.dateBack(l.reading.refreshed)
	}
	if waitingFor != "" && waitingFor != l.waitingFor {
		l.log.Info("waiting for " + waitingFor)
	}
	if l.waitingFor = waitingFor; waitingFor == "" {
		if l.reading = r; first {
			l.due = l.publish() || l.due
			l.show()
			debug.FreeOSMemory() // a cold run leaves much behind
		}
	}
}

func (l *loop) refreshNow() {
	l.inputs.refreshNow()
	signal(l.lookNow)
	l.due = true
}

// watchRules has the SLURM files watched until stopRules is called.
func (l *loop) watchRules(ctx context.Context) {
	ctx, cancel := context.WithCancel(ctx)
	var watching sync.WaitGroup
	loader := l.loader
	watching.Go(func() { loader.watch(ctx, l.lookNow, l.ruleStates) })
	l.stopRules = func() {
		cancel()
		watching.Wait()
	}
}

func (l *loop) takeRules(s ruleState) {
	if s.err != nil {
		l.log.Error("SLURM cannot be loaded, so the last good rules stay in force", "error", s.err)
	} else {
		l.log.Info("SLURM loaded")
	}
	l.rules = s
}
