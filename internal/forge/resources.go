package forge

import (
	"encoding/binary"
	"math/bits"
	"net/netip"
	"slices"
	"sort"
	"strconv"
	"strings"
)

type family int

const (
	ipv4 family = iota
	ipv6
	asNumbers
	families
)

var familyNames = [families]string{"ipv4", "ipv6", "as"}

// span is an inclusive range. AS numbers are held as IPv4 addresses, so that
// one arithmetic serves all three families.
type span struct{ first, last netip.Addr }

// Resources are the addresses and AS numbers of a certificate (RFC 3779). In a
// spec, the zero value asks for the default.
type Resources struct {
	inherit [families]bool
	spans   [families][]span // sorted, with gaps between them
}

// Holding returns the union of items such as "10.0.0.0/8", "2001:db8::/32",
// "10.0.0.5-10.0.0.9", "AS64496", "AS64496-64511", "inherit-ipv4",
// "inherit-ipv6" and "inherit-as".
func Holding(items ...string) Resources {
	var r Resources
	for _, item := range items {
		first, last, isRange := strings.Cut(item, "-")
		if !isRange {
			last = first
		}
		switch {
		case first == "inherit":
			r.inherit[slices.Index(familyNames[:], last)] = true
		case strings.HasPrefix(item, "AS"):
			r.addASNs(parseASN(first), parseASN(last))
		case isRange:
			r.addAddresses(span{netip.MustParseAddr(first), netip.MustParseAddr(last)})
		default:
			r.addPrefix(netip.MustParsePrefix(item))
		}
	}
	return r.merged()
}

// Everything returns every address and AS number.
func Everything() Resources { return Holding("0.0.0.0/0", "::/0", "AS0-4294967295") }

// Inherit returns "inherit" in all three families.
func Inherit() Resources { return Resources{inherit: [families]bool{true, true, true}} }

func parseASN(text string) uint32 {
	return uint32(must(strconv.ParseUint(strings.TrimPrefix(text, "AS"), 10, 32)))
}

func addrFromUint32(n uint32) netip.Addr {
	return netip.AddrFrom4([4]byte(binary.BigEndian.AppendUint32(nil, n)))
}

func familyOf(addr netip.Addr) family {
	if addr.Is4() {
		return ipv4
	}
	return ipv6
}

func spanOf(p netip.Prefix) span {
	octets := p.Addr().AsSlice()
	for i := range octets {
		octets[i] |= 0xff >> max(p.Bits()-8*i, 0)
	}
	last, _ := netip.AddrFromSlice(octets)
	return span{p.Masked().Addr(), last}
}

func (r *Resources) addPrefix(p netip.Prefix) { r.addAddresses(spanOf(p)) }

func (r *Resources) addAddresses(s span) {
	f := familyOf(s.first)
	r.spans[f] = append(r.spans[f], s)
}

func (r *Resources) addASNs(first, last uint32) {
	r.spans[asNumbers] = append(r.spans[asNumbers], span{addrFromUint32(first), addrFromUint32(last)})
}

// merged restores the order of the spans after additions.
func (r Resources) merged() Resources {
	for f, spans := range r.spans {
		slices.SortFunc(spans, func(a, b span) int { return a.first.Compare(b.first) })
		var out []span
		for _, s := range spans {
			switch end := len(out) - 1; {
			case end < 0 || out[end].last.Less(s.first.Prev()):
				out = append(out, s)
			case out[end].last.Less(s.last):
				out[end].last = s.last
			}
		}
		r.spans[f] = out
	}
	return r
}

func (r Resources) has(f family) bool { return r.inherit[f] || len(r.spans[f]) > 0 }

// or returns r, or fallback if r is the zero value.
func (r Resources) or(fallback Resources) Resources {
	if r.has(ipv4) || r.has(ipv6) || r.has(asNumbers) {
		return r
	}
	return fallback
}

// under replaces "inherit" by what the issuer holds, and reports whether the
// issuer holds all of the result.
func (r Resources) under(issuer Resources) (Resources, bool) {
	for f, held := range issuer.spans {
		if r.inherit[f] {
			r.inherit[f], r.spans[f] = false, held
			continue
		}
		for _, s := range r.spans[f] {
			i := sort.Search(len(held), func(i int) bool { return !held[i].last.Less(s.last) })
			if i == len(held) || s.first.Less(held[i].first) {
				return r, false
			}
		}
	}
	return r, true
}

// extensions encodes RFC 3779 sections 2.2.3 and 3.2.3.
func (r Resources) extensions() []*Node {
	var out []*Node
	blocks := Sequence()
	for _, f := range []family{ipv4, ipv6} {
		if r.has(f) {
			blocks.Append(Sequence(addressFamily(f), r.choice(f, span.addressNode)).As(familyNames[f]))
		}
	}
	if len(blocks.Children) > 0 {
		out = append(out, criticalExtension("ipResources", oidIPResources, blocks))
	}
	if r.has(asNumbers) {
		asnum := Tagged(0, r.choice(asNumbers, span.asNode)).As("asnum")
		out = append(out, criticalExtension("asResources", oidASResources, Sequence(asnum)))
	}
	return out
}

func (r Resources) choice(f family, encode func(span) *Node) *Node {
	if r.inherit[f] {
		return Null().As("ranges")
	}
	list := Sequence().As("ranges")
	for _, s := range r.spans[f] {
		list.Append(encode(s))
	}
	return list
}

func addressFamily(f family) *Node { return OctetString([]byte{0, byte(f) + 1}).As("addressFamily") }

func (s span) asNode() *Node {
	number := func(a netip.Addr) *Node { return Integer(int64(binary.BigEndian.Uint32(a.AsSlice()))) }
	if s.first == s.last {
		return number(s.first)
	}
	return Sequence(number(s.first), number(s.last))
}

// addressNode writes a prefix where the span is one, as RFC 3779 section 2.2.3.7 demands.
func (s span) addressNode() *Node {
	low, high := significantBits(s.first, 0), significantBits(s.last, 0xff)
	if p := netip.PrefixFrom(s.first, max(low, high)); spanOf(p) == s {
		return Address(p)
	}
	return Sequence(Address(netip.PrefixFrom(s.first, low)), Address(netip.PrefixFrom(s.last, high)))
}

// significantBits counts the bits before the address's trailing run of filler.
func significantBits(addr netip.Addr, filler byte) int {
	for i, octet := range slices.Backward(addr.AsSlice()) {
		if octet != filler {
			return 8*(i+1) - bits.TrailingZeros8(octet^filler)
		}
	}
	return 0
}

// Address returns the BIT STRING of a prefix (RFC 3779 section 2.1.1).
func Address(p netip.Prefix) *Node {
	octets := (p.Bits() + 7) / 8
	return BitString(p.Masked().Addr().AsSlice()[:octets], byte(8*octets-p.Bits()))
}
