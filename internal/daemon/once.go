package daemon

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/roa-rtr/roa-rtr/internal/canonical"
	"github.com/roa-rtr/roa-rtr/internal/export"
	"github.com/roa-rtr/roa-rtr/internal/ingest/feed"
	"github.com/roa-rtr/roa-rtr/internal/slurm"
	"github.com/roa-rtr/roa-rtr/internal/validate"
	"github.com/roa-rtr/roa-rtr/internal/web"
	"github.com/roa-rtr/roa-rtr/internal/web/view"
)

// progressInterval is how often [Once] reports its progress.
const progressInterval = 100 * time.Millisecond

// An Outcome is the result of one run.
type Outcome struct {
	Table   *canonical.Table // nil if no source worked
	Meta    export.Meta
	Reports []*validate.Report
	// Lacking says why whole anchors or sources are missing from the table.
	Lacking []error
}

// Once reads every source once, and waits for the first sync if it fetches.
// It calls progress, which may be nil, while it works.
func Once(ctx context.Context, c Config, progress func(Progress)) (*Outcome, error) {
	in, err := prepareInputs(&c)
	if err != nil {
		return nil, err
	}
	loader, err := loadRules(ctx, &c)
	if err != nil {
		return nil, err
	}
	var state *stateLock
	if c.Sources.Fetches() {
		if state, err = lockStateDir(c.StateDir.Path); err != nil {
			return nil, err
		}
		defer state.release()
	}
	in.feeds = nil // a single run need not keep the spare ones up to date
	if err := in.start(ctx, state); err != nil {
		return nil, err
	}
	defer in.close()

	var outcome *Outcome
	done := make(chan struct{})
	go func() {
		defer close(done)
		outcome, err = in.readOnce(ctx, loader.rules)
	}()
	for ticks := time.Tick(progressInterval); ; {
		select {
		case <-ticks:
			if progress != nil {
				progress(in.progress())
			}
		case <-done:
			return outcome, err
		}
	}
}

func (in *inputs) readOnce(ctx context.Context, rules *slurm.Rules) (*Outcome, error) {
	r, err := in.readWhole(ctx)
	if err != nil {
		return nil, err
	}
	o := &Outcome{Reports: r.reports, Lacking: in.lackingAnchors(r)}
	if len(in.config.Feeds) > 0 {
		if f, err := feed.Load(ctx, in.feedConfig); err == nil {
			r.takeFeed(f)
		} else {
			o.Lacking = append(o.Lacking, fmt.Errorf("--vrp-source %w", err))
		}
	}
	if in.usable(r) {
		o.Table = rules.Apply(new(union).of(r.tables(), canonical.TimeOf(r.time)))
		o.Meta = export.Meta{BuildTime: r.refreshed, Describe: web.Describer(view.State{Reports: r.reports, SLURM: rules})}
		if r.refreshed.IsZero() {
			o.Meta.BuildTime = r.time
		}
	}
	return o, ctx.Err()
}

// readWhole reads until every folder and repository has been heard from, or has failed.
func (in *inputs) readWhole(ctx context.Context) (*reading, error) {
	fetched, _ := in.changes()
	for {
		r, err := in.read(ctx)
		if err != nil || r.waiting == "" {
			return r, err
		}
		wait := in.config.ScanInterval
		if r.again > 0 {
			wait = r.again
		} else if in.folder != nil && in.foldersRead.IsZero() {
			return nil, errors.New("a folder that was named cannot be read")
		}
		select {
		case <-ctx.Done():
		case <-fetched:
		case <-time.After(wait):
		}
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
	}
}

func (in *inputs) lackingAnchors(r *reading) (lacking []error) {
	working, failed := r.anchors()
	for _, p := range failed {
		lacking = append(lacking, errors.New("anchor "+p.Anchor+": "+p.String()))
	}
	loose := r.report(canonical.FromLoose)
	if loose != nil && !in.config.SkipChain && len(loose.Anchors)+len(failed) == 0 && (len(working) == 0 || len(loose.Problems) > 0) {
		lacking = append(lacking, errors.New("--roa-dir: no certificate there has an anchor's key; name the top of the chain with --tal or --anchor-cert"))
	}
	return lacking
}
