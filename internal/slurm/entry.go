package slurm

import (
	"encoding/base64"
	"net/netip"
	"strconv"
	"strings"

	"github.com/roa-rtr/roa-rtr/internal/canonical"
)

// An entry is one filter or assertion that is being read. Its methods return
// a zero value for a member that is absent or faulty, and keep the first fault.
type entry struct {
	value
	mode    Mode
	members map[string]value
	comment string
	err     error
}

func (e *entry) fail(at value, format string, args ...any) {
	if e.err == nil {
		e.err = at.errorf(format, args...)
	}
}

// has reports whether a member is present. StayRTR takes an empty string
// for an absent one, but never for an AS, where that would widen a filter.
func (e *entry) has(name string) bool {
	v, ok := e.members[name]
	return ok && (e.mode == Strict || name == "asn" || string(v.raw) != `""`)
}

func (e *entry) need(rule string, names ...string) {
	for _, name := range names {
		if !e.has(name) {
			e.fail(e.value, "%s: the member %q is missing", rule, name)
		}
	}
}

// needEither keeps a filter from matching everything.
func (e *entry) needEither(rule, a, b string) {
	if !e.has(a) && !e.has(b) {
		e.fail(e.value, "%s: a filter needs %q, %q or both", rule, a, b)
	}
}

func (e *entry) text(name string) string {
	v, ok := e.members[name]
	if !ok {
		return ""
	}
	if v.raw.Kind() != '"' {
		e.fail(v, "%s is %v, not a string", name, v)
		return ""
	}
	return strings.TrimSpace(v.text())
}

func (e *entry) prefix() netip.Prefix {
	if !e.has("prefix") {
		return netip.Prefix{}
	}
	v := e.members["prefix"]
	prefix, err := netip.ParsePrefix(e.text("prefix"))
	if err != nil {
		e.fail(v, "%v is not a prefix such as 192.0.2.0/24 or 2001:db8::/32", v)
	} else if _, err := canonical.NewVRP(prefix, prefix.Bits(), 0); err != nil {
		e.fail(v, "%w", err)
	}
	return prefix
}

func (e *entry) maxLength(prefix netip.Prefix) int {
	v := e.members["maxPrefixLength"]
	if !e.has("maxPrefixLength") || e.mode == Lax && string(v.raw) == "0" {
		return prefix.Bits()
	}
	n, err := strconv.Atoi(v.unquoted())
	if err != nil {
		e.fail(v, "maxPrefixLength is %v, not a whole number", v)
	}
	return n
}

func (e *entry) asn(name string) uint32 {
	if !e.has(name) {
		return 0
	}
	return e.asNumber(e.members[name])
}

func (e *entry) asNumber(v value) uint32 {
	asn, err := canonical.ParseASN(v.unquoted())
	if err != nil {
		e.fail(v, "%w", err)
	}
	return asn
}

var toURLAlphabet = strings.NewReplacer("+", "-", "/", "_")

// base64 decodes either alphabet, padded or not. RFC 8416 asks for the
// URL-safe one without padding, but StayRTR reads only the other.
func (e *entry) base64(name string) []byte {
	data, err := base64.RawURLEncoding.DecodeString(toURLAlphabet.Replace(strings.TrimRight(e.text(name), "=")))
	if err != nil {
		e.fail(e.members[name], "%s is not base64", name)
	}
	return data
}
