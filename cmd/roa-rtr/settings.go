package main

import (
	"bytes"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/agnivade/levenshtein"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"github.com/spf13/viper"

	"github.com/roa-rtr/roa-rtr/internal/ingest/text"
)

const (
	configFlag    = "config"
	envPrefix     = "ROA_RTR_"
	maxConfigSize = 1 << 20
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

// readConfig returns the values of each key of a file, as they would be typed on a command line.
func readConfig(path string, known []string) (map[string][]string, error) {
	data, err := text.ReadFile(path, maxConfigSize)
	if err != nil {
		return nil, fmt.Errorf("--config: %w", err)
	}
	format := strings.ToLower(strings.TrimPrefix(filepath.Ext(path), "."))
	if !slices.Contains([]string{"yaml", "yml", "toml", "json"}, format) {
		return nil, fmt.Errorf("--config: the name %s must end in .yaml, .yml, .toml or .json, to tell its format", path)
	}
	v := viper.New()
	v.SetConfigType(format)
	if err := v.ReadConfig(bytes.NewReader(data)); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	// A section is a prefix: "listen" within "rtr" is "rtr-listen".
	dashes := strings.NewReplacer("_", "-", ".", "-")
	file := make(map[string][]string)
	for _, written := range slices.Sorted(slices.Values(v.AllKeys())) {
		key := dashes.Replace(strings.TrimSpace(written))
		if !slices.Contains(known, key) {
			if v.Get(written) == nil && isSection(key, known) {
				continue // all its keys are commented out
			}
			return nil, fmt.Errorf("%s: unknown key %q; did you mean %q?", path, written, nearest(key, known))
		}
		if _, twice := file[key]; twice {
			return nil, fmt.Errorf("%s: the key %q is given twice", path, key)
		}
		if value := v.Get(written); value != nil {
			if file[key], err = words(value); err != nil {
				return nil, fmt.Errorf("%s: %s: %w", path, written, err)
			}
		}
	}
	return file, nil
}

func isSection(key string, known []string) bool {
	return slices.ContainsFunc(known, func(k string) bool { return strings.HasPrefix(k, key+"-") })
}

// words turns a decoded scalar, or a list of them, back into text.
func words(value any) ([]string, error) {
	items, ok := value.([]any)
	if !ok {
		items = []any{value}
	}
	texts := make([]string, len(items))
	for i, item := range items {
		switch item := item.(type) {
		case time.Time:
			texts[i] = item.Format(time.RFC3339)
		case float64: // every number of JSON
			texts[i] = strconv.FormatFloat(item, 'f', -1, 64)
		case []any, map[string]any, nil:
			return nil, fmt.Errorf("%v is not a plain value; put it in quotes", item)
		default:
			texts[i] = fmt.Sprint(item)
		}
	}
	return texts, nil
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
