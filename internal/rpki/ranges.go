package rpki

import (
	"bytes"
	"encoding/binary"
	"math/bits"
	"net/netip"
	"slices"
	"sort"
	"strconv"
	"strings"
)

// family is one of the three spaces of numbers that certificates delegate.
type family uint8

const (
	ipv4 family = iota
	ipv6
	asn
	familyCount
)

const maxWidth = 16

// width is the size in bytes of one number of the family.
func (f family) width() int {
	if f == ipv6 {
		return maxWidth
	}
	return 4
}

func (f family) String() string { return [...]string{"IPv4", "IPv6", "AS"}[f] }

// familyOfAFI decodes an Address Family Identifier that has no SAFI.
func familyOfAFI(afi []byte) (family, bool) {
	if len(afi) != 2 || afi[0] != 0 || afi[1] != 1 && afi[1] != 2 {
		return 0, false
	}
	return family(afi[1] - 1), true
}

// span is a range of numbers of one family, ends included. They are big-endian,
// so string order is numeric order and one code serves all three families.
type span struct{ first, last string }

// ranges is a set of numbers: the first and last of each span, side by side.
// The spans ascend, and neither overlap nor touch.
type ranges struct {
	family  family
	inherit bool
	data    string
}

func (r ranges) len() int { return len(r.data) / (2 * r.family.width()) }

func (r ranges) at(i int) span {
	w := r.family.width()
	return span{r.data[2*i*w:][:w], r.data[(2*i+1)*w:][:w]}
}

// reaching returns the index of the first span that ends at n or above.
func (r ranges) reaching(n string) int {
	return sort.Search(r.len(), func(i int) bool { return r.at(i).last >= n })
}

func (r ranges) covers(s span) bool {
	i := r.reaching(s.last)
	return i < r.len() && r.at(i).first <= s.first
}

func (r ranges) meets(s span) bool {
	i := r.reaching(s.first)
	return i < r.len() && r.at(i).first <= s.last
}

// minus returns the first spans, at most limit, of r that are not in other.
func (r ranges) minus(other ranges, limit int) ranges {
	var out []byte
	size := 2 * r.family.width() * limit
	for i := 0; i < r.len() && len(out) < size; i++ {
		out = other.appendGaps(out, r.at(i), size)
	}
	return ranges{family: r.family, data: string(out[:min(len(out), size)])}
}

// appendGaps appends the parts of s that r lacks. Beyond size bytes, what it appends means nothing.
func (r ranges) appendGaps(out []byte, s span, size int) []byte {
	for i := r.reaching(s.first); i < r.len() && r.at(i).first <= s.last && len(out) < size; i++ {
		held := r.at(i)
		if held.first > s.first {
			out = append(append(out, s.first...), step(held.first, -1)...)
		}
		if held.last >= s.last {
			return out
		}
		s.first = step(held.last, +1)
	}
	return append(append(out, s.first...), s.last...)
}

// mergeSpans returns the union of spans, which it reorders.
func mergeSpans(f family, spans []span) ranges {
	slices.SortFunc(spans, func(a, b span) int { return strings.Compare(a.first, b.first) })
	var out []byte
	for i := 0; i < len(spans); {
		s := spans[i]
		for i++; i < len(spans) && !apart([]byte(s.last), []byte(spans[i].first)); i++ {
			s.last = max(s.last, spans[i].last)
		}
		out = append(append(out, s.first...), s.last...)
	}
	return ranges{family: f, data: string(out)}
}

// step returns n plus or minus one.
func step(n string, by int) string {
	b := []byte(n)
	add(b, by)
	return string(b)
}

// add adds one or minus one to n in place, wrapping round.
func add(n []byte, carry int) {
	for i := len(n) - 1; i >= 0 && carry != 0; i-- {
		sum := int(n[i]) + carry
		n[i], carry = byte(sum), sum>>8
	}
}

// apart reports whether some number lies above low and below high.
func apart(low, high []byte) bool {
	if bytes.Compare(low, high) >= 0 {
		return false
	}
	var buf [maxWidth]byte
	next := buf[:copy(buf[:], low)]
	add(next, +1)
	return !bytes.Equal(next, high)
}

// appendAddress appends the address that starts with prefix and goes on with
// the bits of fill.
func appendAddress(out []byte, f family, prefix bitString, fill byte) []byte {
	out = append(out, prefix.bytes...)
	if used := prefix.length % 8; used != 0 {
		out[len(out)-1] |= fill >> used
	}
	for range f.width() - len(prefix.bytes) {
		out = append(out, fill)
	}
	return out
}

// prefixLength returns the length of the prefix that runs from first to last, if one does.
func prefixLength(first, last []byte) (int, bool) {
	i := 0
	for i < len(first) && first[i] == last[i] {
		i++
	}
	if i == len(first) {
		return 8 * i, true
	}
	shared := bits.LeadingZeros8(first[i] ^ last[i])
	length := 8*i + shared
	for free := byte(0xff) >> shared; i < len(first); i, free = i+1, 0xff {
		if first[i]&free != 0 || last[i]&free != free {
			return 0, false
		}
	}
	return length, true
}

func asNumber(n string) uint32 { return binary.BigEndian.Uint32([]byte(n)) }

// format writes s as an AS number, a prefix or a range of either.
func (f family) format(s span) string {
	if f == asn {
		text := "AS" + strconv.FormatUint(uint64(asNumber(s.first)), 10)
		if s.first != s.last {
			text += "-AS" + strconv.FormatUint(uint64(asNumber(s.last)), 10)
		}
		return text
	}
	first, _ := netip.AddrFromSlice([]byte(s.first))
	last, _ := netip.AddrFromSlice([]byte(s.last))
	if length, ok := prefixLength([]byte(s.first), []byte(s.last)); ok {
		return netip.PrefixFrom(first, length).String()
	}
	return first.String() + "-" + last.String()
}
