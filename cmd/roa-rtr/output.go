package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/roa-rtr/roa-rtr/internal/canonical"
	"github.com/roa-rtr/roa-rtr/internal/export"
)

// outputFlags says where a table goes.
type outputFlags struct {
	path   string
	format export.Format
	aspa   bool
}

func (f *outputFlags) register(cmd *cobra.Command) {
	var formats []string
	for _, format := range export.Formats() {
		formats = append(formats, string(format))
	}
	flags := cmd.Flags()
	flags.StringVarP(&f.path, "output", "o", "", "write the table to this `FILE`, atomically, instead of standard output")
	scalar(flags, &f.format, "format", "json", export.ParseFormat, "write the table in this `FORMAT`: "+strings.Join(formats, ", "))
	flags.BoolVar(&f.aspa, "aspa", false, "put ASPAs into the bird and openbgpd formats, which BIRD 2.16 and OpenBGPD 7.8 are the first to read")
	_ = cmd.RegisterFlagCompletionFunc("format", cobra.FixedCompletions(formats, cobra.ShellCompDirectiveNoFileComp)) // the flag exists
}

func (f *outputFlags) write(stdout io.Writer, t *canonical.Table, meta export.Meta) (err error) {
	meta.NoASPA = !f.aspa
	if f.path == "" || f.path == "-" {
		err = export.Write(stdout, f.format, t, meta)
	} else {
		err = export.WriteFile(f.path, f.format, t, meta)
	}
	if err != nil {
		return fmt.Errorf("the table cannot be written: %w", err)
	}
	return nil
}
