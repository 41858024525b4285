package main

import (
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

const (
	configFlag = "config"
	envPrefix  = "ROA_RTR_"
)

// configurable gives a command the --config flag, and fills in its other flags before it runs.
func configurable(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().SortFlags = false
	addConfigFlag(cmd.Flags())
	cmd.PreRunE = func(cmd *cobra.Command, _ []string) error { return settle(cmd.Flags(), knownKeys(cmd.Root())) }
	return cmd
}

func addConfigFlag(flags *pflag.FlagSet) {
	flags.String(configFlag, "", "read settings from this YAML, TOML or JSON `FILE`")
}

// knownKeys returns the flags of every command, so that one file can serve them all.
func knownKeys(root *cobra.Command) []string {
	var keys []string
	for _, cmd := range root.Commands() {
		keys = append(keys, flagNames(cmd.Flags())...)
	}
	return slices.DeleteFunc(keys, func(key string) bool { return key == configFlag || key == "help" })
}

func flagNames(flags *pflag.FlagSet) (names []string) {
	flags.VisitAll(func(f *pflag.Flag) { names = append(names, f.Name) })
	return names
}

func envName(flag string) string {
	return envPrefix + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

// settle sets each flag that the command line left alone from its variable or,
// failing that, the file. All three so go through the flag's own parser.
func settle(flags *pflag.FlagSet, known []string) error {
	for _, name := range flagNames(flags) {
		f := flags.Lookup(name)
		value, ok := os.LookupEnv(envName(name))
		if !ok || f.Changed || name == "help" || value == "" && !isText(f) {
			continue
		}
		values := []string{value}
		if isList(f) {
			values = strings.Split(value, ",")
		}
		if err := setFlag(flags, f, values); err != nil {
			return usageErrorf("%s: %w", envName(name), err)
		}
	}
	path := flags.Lookup(configFlag).Value.String()
	if path == "" {
		return nil
	}
	file, err := readConfig(path, known)
	if err != nil {
		return exitError{exitUsage, err}
	}
	for _, key := range slices.Sorted(maps.Keys(file)) {
		if f := flags.Lookup(key); f != nil && !f.Changed {
			if err := setFlag(flags, f, file[key]); err != nil {
				return usageErrorf("%s: %s: %w", path, key, err)
			}
		}
	}
	return nil
}

func isList(f *pflag.Flag) bool { return f.Value.Type() == listType }

// isText reports whether the empty string is a value of the flag, rather than the lack of one.
func isText(f *pflag.Flag) bool { return isList(f) || f.Value.Type() == "string" }

func setFlag(flags *pflag.FlagSet, f *pflag.Flag, values []string) error {
	switch {
	case isList(f) && len(values) == 0:
		values = []string{""}
	case !isList(f) && len(values) != 1:
		return fmt.Errorf("takes one value, not the list %q", values)
	}
	for _, value := range values {
		value = strings.TrimSpace(value)
		if f.Value.Type() == "bool" {
			value = plainBool(value)
		}
		if err := flags.Set(f.Name, value); err != nil {
			return err
		}
	}
	return nil
}

func plainBool(word string) string {
	switch strings.ToLower(word) {
	case "yes", "on", "true":
		return "true"
	case "no", "off", "false":
		return "false"
	}
	return word
}

func nearest(word string, known []string) string {
	word = word[:min(len(word), 100)]
	return slices.MinFunc(known, func(a, b string) int {
		return levenshtein.ComputeDistance(word, a) - levenshtein.ComputeDistance(word, b)
	})
}

// suggestFlag adds the nearest flag to the complaint about an unknown one.
func suggestFlag(cmd *cobra.Command, err error) error {
	if name, ok := strings.CutPrefix(err.Error(), "unknown flag: --"); ok {
		return fmt.Errorf("%w; did you mean --%s?", err, nearest(name, flagNames(cmd.Flags())))
	}
	return err
}
