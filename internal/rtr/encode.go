package rtr

import (
	"cmp"
	"iter"
	"slices"

	"github.com/roa-rtr/roa-rtr/internal/canonical"
)

// Values of the announce/withdraw flag.
const (
	withdraw byte = 0
	announce byte = 1
)

// spkiLength is that of the one kind of key that RFC 8608 section 3.1 allows.
// rtrlib drops its session on any other.
const spkiLength = 91

// A Dialect is a version, and the payloads besides VRPs that are sent in it.
type Dialect struct {
	version     Version
	keys, aspas bool
}

// NewDialect returns the dialect with those of the wanted payloads that v has.
func NewDialect(v Version, routerKeys, aspas bool) Dialect {
	return Dialect{version: v, keys: routerKeys && RouterKey.In(v), aspas: aspas && ASPA.In(v)}
}

// EncodeTable passes emit the payload PDUs that answer a Reset Query, in the
// order of 8210bis section 11.2. Each is valid only during that call.
func (d Dialect) EncodeTable(t *canonical.Table, emit func(PDU)) {
	e := encoder{Dialect: d, emit: emit}
	for _, is6 := range []bool{false, true} {
		e.announcePrefixes(func(yield func(canonical.VRP) bool) {
			for entry := range t.Backward() {
				if is6 && !entry.Is6() || entry.Is6() == is6 && !yield(entry.VRP) {
					return
				}
			}
		})
	}
	e.routerKeys(announce, t.RouterKeys())
	for _, a := range t.ASPAs() {
		e.aspa(announce, a.Customer, a.Providers)
	}
}

// EncodeDelta is [Dialect.EncodeTable] for a Serial Query.
func (d Dialect) EncodeDelta(delta canonical.Delta, emit func(PDU)) {
	e := encoder{Dialect: d, emit: emit}
	announced4, announced6 := splitFamilies(delta.Announced)
	withdrawn4, withdrawn6 := splitFamilies(delta.Withdrawn)
	e.prefixChanges(announced4, withdrawn4)
	e.prefixChanges(announced6, withdrawn6)
	e.routerKeys(announce, delta.AnnouncedKeys)
	e.routerKeys(withdraw, delta.WithdrawnKeys)
	for _, change := range delta.ASPAs {
		if len(change.To) > 0 { // it replaces the old record (8210bis section 5.12)
			e.aspa(announce, change.Customer, change.To)
		}
	}
	for _, change := range delta.ASPAs {
		if len(change.To) == 0 {
			e.aspa(withdraw, change.Customer, nil)
		}
	}
}

func splitFamilies(sorted []canonical.VRP) (ipv4, ipv6 []canonical.VRP) {
	if i := slices.IndexFunc(sorted, canonical.VRP.Is6); i >= 0 {
		return sorted[:i], sorted[i:]
	}
	return sorted, nil
}

type encoder struct {
	Dialect
	emit func(PDU)
	buf  []byte
}

func (e *encoder) prefixChanges(announced, withdrawn []canonical.VRP) {
	e.announcePrefixes(func(yield func(canonical.VRP) bool) {
		for _, v := range slices.Backward(announced) {
			if !yield(v) {
				return
			}
		}
	})
	e.prefixes(withdraw, slices.Values(withdrawn), compareAtOneAddress)
}

func (e *encoder) announcePrefixes(descending iter.Seq[canonical.VRP]) {
	e.prefixes(announce, descending, func(a, b canonical.VRP) int { return compareAtOneAddress(b, a) })
}

// compareAtOneAddress is the order of 8210bis section 11.2.1, which puts the
// maximum length before the length. Canonical order does the opposite.
func compareAtOneAddress(a, b canonical.VRP) int {
	return cmp.Or(a.MaxLength()-b.MaxLength(), a.Bits()-b.Bits(), cmp.Compare(a.ASN(), b.ASN()))
}

// prefixes encodes VRPs whose addresses are in order already, so that only the
// few that share an address need sorting.
func (e *encoder) prefixes(flag byte, vrps iter.Seq[canonical.VRP], compare func(a, b canonical.VRP) int) {
	var run []canonical.VRP
	flush := func() {
		if len(run) > 1 {
			slices.SortFunc(run, compare)
		}
		for i := range run {
			e.prefix(flag, &run[i])
		}
		run = run[:0]
	}
	for v := range vrps {
		if len(run) > 0 && run[0].Addr() != v.Addr() {
			flush()
		}
		run = append(run, v)
	}
	flush()
}

func (e *encoder) prefix(flag byte, v *canonical.VRP) {
	t, length, addr := IPv6Prefix, ipv6Length, v.Addr().As16()
	octets := addr[:]
	if !v.Is6() {
		t, length, octets = IPv4Prefix, ipv4Length, addr[12:]
	}
	b := appendHeader(e.buf[:0], e.version, t, 0, length)
	b = append(b, flag, byte(v.Bits()), byte(v.MaxLength()), 0)
	e.buf = be.AppendUint32(append(b, octets...), v.ASN())
	e.emit(e.buf)
}

func (e *encoder) routerKeys(flag byte, keys []canonical.RouterKey) {
	for _, k := range keys {
		if e.keys && len(k.SPKI) == spkiLength {
			b := appendHeader(e.buf[:0], e.version, RouterKey, uint16(flag)<<8, keyPrefixLength+spkiLength)
			e.buf = append(be.AppendUint32(append(b, k.SKI[:]...), k.ASN), k.SPKI...)
			e.emit(e.buf)
		}
	}
}

// The longest list of providers in a table fits into a PDU.
const _ uint = maxLength - aspaMinLength - 4*canonical.MaxProviders

func (e *encoder) aspa(flag byte, customer uint32, providers []uint32) {
	if !e.aspas {
		return
	}
	b := appendHeader(e.buf[:0], e.version, ASPA, uint16(flag)<<8, aspaMinLength+4*len(providers))
	e.buf = be.AppendUint32(b, customer)
	for _, provider := range providers {
		e.buf = be.AppendUint32(e.buf, provider)
	}
	e.emit(e.buf)
}
