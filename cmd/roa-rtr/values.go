package main

import (
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/roa-rtr/roa-rtr/internal/rtr"
)

const listType = "list"

// A value is a flag of any type that has a parser.
type value struct {
	set      func(string) error
	text     string
	typeName string
}

func (v *value) Set(s string) error { v.text = s; return v.set(s) }
func (v *value) String() string     { return v.text }
func (v *value) Type() string       { return v.typeName }

// scalar defines a flag. Its default, unless empty, is parsed like any other value.
func scalar[T any](flags *pflag.FlagSet, target *T, name, def string, parse func(string) (T, error), usage string) {
	v := &value{typeName: "value", set: func(s string) (err error) {
		*target, err = parse(strings.TrimSpace(s))
		return err
	}}
	if def != "" {
		if err := v.Set(def); err != nil {
			panic(err)
		}
	}
	flags.Var(v, name, usage)
}

// list defines a repeatable flag. An empty value adds nothing, but counts as giving the flag.
func list[T any](flags *pflag.FlagSet, target *[]T, name string, parse func(string) (T, error), usage string) {
	flags.Var(&value{typeName: listType, set: func(s string) error {
		if s == "" {
			return nil
		}
		item, err := parse(s)
		*target = append(*target, item)
		return err
	}}, name, usage+"; repeatable")
}

func verbatim(s string) (string, error) { return s, nil }

// parseDuration takes Go's form, or a bare number of seconds.
func parseDuration(s string) (time.Duration, error) {
	if _, err := strconv.ParseUint(s, 10, 32); err == nil {
		s += "s"
	}
	d, err := time.ParseDuration(strings.ToLower(strings.ReplaceAll(s, " ", "")))
	if err != nil || d < 0 {
		return 0, errors.New("want a length of time, such as 30s, 10m or 1h30m")
	}
	return d, nil
}

// minInterval keeps a mistyped interval from making a busy loop.
const minInterval = 10 * time.Millisecond

func parseInterval(s string) (time.Duration, error) {
	d, err := parseDuration(s)
	if err == nil && d < minInterval {
		return 0, fmt.Errorf("want at least %v", minInterval)
	}
	return d, err
}

func parseTime(s string) (time.Time, error) {
	t, err := time.Parse(time.RFC3339, strings.Replace(strings.ToUpper(s), " ", "T", 1))
	if err != nil {
		return t, errors.New("want an RFC 3339 time, such as 2030-01-01T00:00:00Z")
	}
	return t, nil
}

// clockFrom returns a clock that starts at start and runs on; the system's if start is zero.
func clockFrom(start time.Time) func() time.Time {
	if start.IsZero() {
		// Without its monotonic reading, a step of the clock shows in comparisons.
		return func() time.Time { return time.Now().Round(0) }
	}
	began := time.Now()
	return func() time.Time { return start.Add(time.Since(began)) }
}

// parseShare takes 0.2 or 20%.
func parseShare(s string) (float64, error) {
	digits, percent := strings.CutSuffix(s, "%")
	share, err := strconv.ParseFloat(strings.TrimSpace(digits), 64)
	if percent {
		share /= 100
	}
	if err != nil || !(share >= 0 && share < 1) {
		return 0, errors.New("want a share below one, such as 0.2 or 20%")
	}
	return share, nil
}

func parseCount(s string) (int, error) {
	n, err := strconv.ParseUint(s, 10, 31)
	if err != nil {
		return 0, errors.New("want a whole number")
	}
	return int(n), nil
}

func parseVersion(s string) (rtr.Version, error) {
	n, err := strconv.ParseUint(strings.TrimSpace(s), 10, 8)
	if err != nil || rtr.Version(n) > rtr.LatestVersion {
		return 0, fmt.Errorf("%q is not an RTR version from 0 to %d", s, rtr.LatestVersion)
	}
	return rtr.Version(n), nil
}

// parseRange takes a prefix, or one address.
func parseRange(s string) (netip.Prefix, error) {
	s = strings.TrimSpace(s)
	if addr, err := netip.ParseAddr(s); err == nil {
		return netip.PrefixFrom(addr, addr.BitLen()), nil
	}
	prefix, err := netip.ParsePrefix(s)
	if err != nil {
		return prefix, fmt.Errorf("%q is not an address or a prefix", s)
	}
	return prefix.Masked(), nil
}
