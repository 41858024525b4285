package daemon

import (
	"context"
	"errors"
	"reflect"
)

// A reload is a request to the loop to take up a configuration.
type reload struct {
	config Config
	done   chan error
}

// Reload puts a configuration in force and refreshes every source, without
// dropping a router. On an error the configuration stays as it was. The state
// folder and the listeners' addresses cannot change. ctx must end if Run's does.
func (d *Daemon) Reload(ctx context.Context, c Config) error {
	r := reload{c, make(chan error, 1)}
	select {
	case d.reloads <- r:
		return <-r.done
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Refresh asks for every source to be read again, and does not wait for that.
func (d *Daemon) Refresh() { signal(d.refresh) }

func (l *loop) reload(ctx context.Context, c Config) error {
	defer l.refreshNow()
	if c.StateDir != l.config.StateDir || c.HTTPListen != l.config.HTTPListen {
		return errors.New("--state-dir and --http-listen take effect only at a restart")
	}
	c.Now, c.Log, c.RTR.Log = l.config.Now, l.config.Log, l.config.Log
	in, err := prepareInputs(&c)
	if err != nil {
		return err
	}
	loader := l.loader
	if !c.SLURM.Frozen {
		if loader, err = loadRules(ctx, &c); err != nil {
			return err
		}
	}
	if err := l.daemon.rtr.Reconfigure(c.RTR); err != nil {
		return err
	}
	if !in.sameAs(l.inputs) {
		if err := l.replaceInputs(ctx, in); err != nil {
			return errors.Join(err, l.daemon.rtr.Reconfigure(l.config.RTR))
		}
	}
	l.stopRules()
	l.config, l.loader, l.rules = &c, loader, loader.state()
	l.watchRules(ctx)
	return nil
}

// sameAs reports whether two sets of inputs would do the same.
func (in *inputs) sameAs(other *inputs) bool {
	return reflect.DeepEqual(in.config, other.config) && reflect.DeepEqual(in.trust, other.trust) &&
		in.fetchConfig.RootCAs.Equal(other.fetchConfig.RootCAs)
}

// replaceInputs changes to other sources. The old table serves until they have given a whole one.
func (l *loop) replaceInputs(ctx context.Context, in *inputs) error {
	l.abandonReading()
	l.inputs.close()
	ctx = context.WithoutCancel(ctx)
	err := in.start(ctx, l.daemon.state)
	if err != nil {
		// Only the store can fail to open. The old sources start afresh.
		old, prepareErr := prepareInputs(l.config)
		if prepareErr == nil {
			prepareErr = old.start(ctx, l.daemon.state)
		}
		if prepareErr != nil {
			return errors.Join(err, prepareErr)
		}
		in = old
	}
	l.inputs, l.latest = in, nil
	l.history.SetSources(in.fingerprint())
	return err
}
