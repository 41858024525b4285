package rtr

import (
	"errors"
	"net/netip"

	"github.com/roa-rtr/roa-rtr/internal/canonical"
)

var (
	// errUnusable marks a payload that the protocol allows, but no table may hold.
	errUnusable = errors.New("payload cannot be served")

	errOldASPA = errors.New("its ASPA PDUs have the layout of an early draft of version 2")
)

// announces returns the flag of a payload PDU, without the reserved bits beside it.
func (p PDU) announces() bool {
	flags := p[2]
	if p.Type() == IPv4Prefix || p.Type() == IPv6Prefix {
		flags = p[headerLength]
	}
	return flags&announce != 0
}

// vrp decodes an IPv4 or IPv6 Prefix (8210bis sections 5.6 and 5.7).
func (p PDU) vrp() (canonical.VRP, error) {
	asnAt := len(p) - 4
	addr, _ := netip.AddrFromSlice(p[12:asnAt]) // the Reader has checked the length
	bits, maxBits := int(p[9]), int(p[10])
	switch {
	case bits > addr.BitLen():
		return canonical.VRP{}, Reportf(CorruptData, p, "prefix length %d is too long for %v", bits, addr)
	case addr.Is4In6():
		return canonical.VRP{}, errUnusable
	}
	v, err := canonical.NewVRP(netip.PrefixFrom(addr, bits), maxBits, be.Uint32(p[asnAt:]))
	if err != nil {
		return v, Reportf(CorruptData, p, "%v", err)
	}
	return v, nil
}

// routerKey decodes a Router Key (8210bis section 5.10).
func (p PDU) routerKey() (canonical.RouterKey, error) {
	spki, ok := canonical.RouterSPKI(p[keyPrefixLength:])
	if !ok || len(p) != keyPrefixLength+spkiLength {
		return canonical.RouterKey{}, errUnusable
	}
	return canonical.RouterKey{SKI: [20]byte(p[headerLength:]), ASN: be.Uint32(p[28:]), SPKI: spki}, nil
}

// aspa decodes an ASPA (8210bis section 5.12).
func (p PDU) aspa() (canonical.ASPA, error) {
	list := p[aspaMinLength:]
	switch {
	case len(list)%4 != 0:
		return canonical.ASPA{}, Reportf(CorruptData, p, "an ASPA PDU cannot be %d bytes long", len(p))
	case p.hasOldASPALayout():
		return canonical.ASPA{}, errOldASPA
	case !p.announces() && len(list) > 0:
		return canonical.ASPA{}, Reportf(CorruptData, p, "the withdrawal of an ASPA lists providers")
	case p.announces() && len(list) == 0:
		return canonical.ASPA{}, Reportf(ProviderListError, p, "the announcement of an ASPA lists no provider")
	}
	a := canonical.ASPA{Customer: be.Uint32(p[headerLength:]), Providers: make([]uint32, len(list)/4)}
	for i := range a.Providers {
		a.Providers[i] = be.Uint32(list[4*i:])
		if i > 0 && (a.Providers[i] <= a.Providers[i-1] || a.Providers[0] == 0) {
			return a, Reportf(ProviderListError, p, "provider AS%d cannot follow AS%d", a.Providers[i], a.Providers[i-1])
		}
	}
	return a, nil
}

// hasOldASPALayout recognises draft 10, which also calls itself version 2: its
// header has no flags, and its body starts with flags, a family and a count.
func (p PDU) hasOldASPALayout() bool {
	const fixedLength = 16
	return p.field() == 0 && len(p) >= fixedLength && len(p) == fixedLength+4*int(be.Uint16(p[10:]))
}
