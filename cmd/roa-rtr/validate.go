package main

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/roa-rtr/roa-rtr/internal/daemon"
)

func newValidate() *cobra.Command {
	var (
		sources sourceFlags
		output  outputFlags
		all     bool
	)
	cmd := &cobra.Command{
		Use:   "validate",
		Short: "Validate once, and write the table",
		Long: `Validate once, and write the table.

Without --repo-dir, --roa-dir or --vrp-source, the global RPKI is fetched.
The exit status is 0 with a table, 3 with a table that lacks a whole anchor or
source, 1 with no table, and 2 on a wrong command line.`,
		Example: `  roa-rtr validate --tal ripe.tal --repo-dir mirror --format csv
  roa-rtr validate --roa-dir roas --anchor-cert ca.cer --output vrps.json`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			c, err := sources.config()
			if err != nil {
				return err
			}
			c.Log = sources.logger()
			governMemory(c.Sources.Validates())
			started := time.Now()
			show, erase := progressDisplay(os.Stderr)
			outcome, err := daemon.Once(cmd.Context(), c, show)
			erase()
			if cmd.Context().Err() != nil {
				return errors.New("interrupted, so no table is written")
			} else if err != nil {
				return err
			}
			if s := (summary{outcome, time.Since(started), all}); sources.json || sources.level > slog.LevelInfo {
				s.log(c.Log)
			} else {
				s.print(cmd.ErrOrStderr())
			}
			if outcome.Table == nil {
				return errors.New("no anchor or source works, so there is no table")
			}
			if err := output.write(cmd.OutOrStdout(), outcome.Table, outcome.Meta); err != nil || len(outcome.Lacking) == 0 {
				return err
			}
			return exitError{status: exitPartial}
		},
	}
	output.register(cmd)
	cmd.Flags().BoolVar(&all, "all-problems", false, "list every problem, not just the first few of each kind")
	sources.register(cmd.Flags())
	return configurable(cmd)
}

// progressDisplay returns the functions that draw and erase a progress bar, if out is a terminal.
func progressDisplay(out *os.File) (show func(daemon.Progress), erase func()) {
	if !term.IsTerminal(int(out.Fd())) {
		return nil, func() {}
	}
	bar := progressbar.NewOptions(1, progressbar.OptionSetWriter(out), progressbar.OptionSetWidth(20),
		progressbar.OptionSetPredictTime(false), progressbar.OptionSetElapsedTime(true))
	// Drawing is best effort: a terminal that fails is no reason to lose the table.
	return func(p daemon.Progress) {
		done, total := p.Visited, p.Found
		label := fmt.Sprintf("%d/%d CAs, %d files", done, total, p.Files)
		if p.Repositories > 0 {
			done, total = p.RepositoriesTried, p.Repositories
			label = fmt.Sprintf("%d/%d repositories, %d files", done, total, p.Files)
		}
		bar.ChangeMax(total + 1) // more may be found, so it is never quite full
		bar.Describe(label)
		_ = bar.Set(min(done, total))
	}, func() { _ = bar.Clear() }
}
