package rpki

import (
	"bytes"
	"encoding/binary"

	"golang.org/x/crypto/cryptobyte"
	"golang.org/x/crypto/cryptobyte/asn1"
)

// delegation is what the two extensions of RFC 3779 say.
type delegation struct {
	set         resourceSet
	usesASRange bool
}

func (d *decoder) ipResources(value cryptobyte.String, out *delegation) bool {
	const rule = "RFC 3779 section 2.2.3"
	var blocks cryptobyte.String
	if !readOnly(value, &blocks, asn1.SEQUENCE) {
		return d.malformed(rule, "IPAddrBlocks")
	}
	if blocks.Empty() {
		d.reject(codeResourcesEmpty, "RFC 6487 section 4.8.10", "the IP resources extension is empty")
	}
	for lowest := ipv4; !blocks.Empty(); {
		var block, afi cryptobyte.String
		if !blocks.ReadASN1(&block, asn1.SEQUENCE) || !block.ReadASN1(&afi, asn1.OCTET_STRING) {
			return d.malformed(rule, "IPAddressFamily")
		}
		f, ok := familyOfAFI(afi)
		if !ok {
			d.reject(codeResourcesFamily, "RFC 6487 section 4.8.10", "addressFamily %s is not IPv4 or IPv6 without a SAFI", hexOf(afi))
			continue
		}
		if f < lowest {
			d.reject(codeResourcesOrder, "RFC 3779 section 2.2.3.3", "the %s family is repeated or out of order", f)
		}
		lowest = f + 1
		d.resourceChoice(block, f, out)
	}
	return true
}

func (d *decoder) asResources(value cryptobyte.String, out *delegation) bool {
	const rule = "RFC 6487 section 4.8.11"
	var identifiers, choice cryptobyte.String
	var present bool
	if !readOnly(value, &identifiers, asn1.SEQUENCE) || !identifiers.ReadOptionalASN1(&choice, &present, tagField0) {
		return d.malformed("RFC 3779 section 3.2.3", "ASIdentifiers")
	}
	switch {
	case identifiers.PeekASN1Tag(tagField1):
		d.reject(codeResourcesRDI, rule, "the AS resources extension has routing domain identifiers")
	case !identifiers.Empty():
		return d.malformed("RFC 3779 section 3.2.3", "ASIdentifiers")
	case !present:
		d.reject(codeResourcesEmpty, rule, "the AS resources extension is empty")
	}
	return present && d.resourceChoice(choice, asn, out)
}

// resourceChoice decodes an IPAddressChoice or ASIdentifierChoice. It stops at
// a block that is out of order, so that the ranges keep their invariant.
func (d *decoder) resourceChoice(choice cryptobyte.String, f family, out *delegation) bool {
	if string(choice) == derNull {
		out.set[f] = ranges{family: f, inherit: true}
		return true
	}
	profileRule, orderRule := "RFC 6487 section 4.8.10", "RFC 3779 section 2.2.3.6"
	if f == asn {
		profileRule, orderRule = "RFC 6487 section 4.8.11", "RFC 3779 section 3.2.3.4"
	}
	var list cryptobyte.String
	if !readOnly(choice, &list, asn1.SEQUENCE) {
		return d.malformed(orderRule, "the list of "+f.String()+" resources")
	}
	if list.Empty() {
		d.reject(codeResourcesEmpty, profileRule, "the list of %s resources is empty", f)
	}
	data := make([]byte, 0, 128)
	for w := f.width(); !list.Empty(); {
		var grown []byte
		if f == asn {
			out.usesASRange = out.usesASRange || list.PeekASN1Tag(asn1.SEQUENCE)
			grown = d.appendASBlock(data, &list)
		} else {
			grown = d.appendIPBlock(data, &list, f)
		}
		if grown == nil {
			break
		}
		first, last := grown[len(data):][:w], grown[len(data)+w:]
		if bytes.Compare(first, last) > 0 {
			d.reject(codeResourcesRange, orderRule, "the range %s ends before it starts", f.format(span{string(first), string(last)}))
			break
		}
		if len(data) > 0 && !apart(data[len(data)-w:], first) {
			d.reject(codeResourcesOrder, orderRule, "%s precedes, overlaps or adjoins the block before it", f.format(span{string(first), string(last)}))
			break
		}
		if len(grown) > 2*w*maxResourceBlocks {
			d.reject(codeTooLarge, ruleLimit, "the certificate has more than %d blocks of %s resources", maxResourceBlocks, f)
			break
		}
		data = grown
	}
	out.set[f] = ranges{family: f, data: string(data)}
	return true
}

// appendIPBlock appends the ends of an IPAddressOrRange, or returns nil.
func (d *decoder) appendIPBlock(data []byte, list *cryptobyte.String, f family) []byte {
	const rule = "RFC 3779 section 2.2.3.7"
	var low, high bitString
	var ends cryptobyte.String
	isRange := list.PeekASN1Tag(asn1.SEQUENCE)
	switch {
	case isRange && list.ReadASN1(&ends, asn1.SEQUENCE) && readBitString(&ends, &low) && readBitString(&ends, &high) && ends.Empty():
	case !isRange && readBitString(list, &low):
		high = low
	default:
		d.malformed(rule, "IPAddressOrRange")
		return nil
	}
	if !d.address(low, f, codeResourcesRange) || !d.address(high, f, codeResourcesRange) {
		return nil
	}
	grown := appendAddress(appendAddress(data, f, low, 0), f, high, 0xff)
	if first, last := grown[len(data):][:f.width()], grown[len(data)+f.width():]; isRange {
		if _, isPrefix := prefixLength(first, last); isPrefix {
			d.reject(codeResourcesRange, rule, "the prefix %s is encoded as a range", f.format(span{string(first), string(last)}))
		}
	}
	return grown
}

// address checks an IPAddress of a certificate or ROA.
func (d *decoder) address(b bitString, f family, code Code) bool {
	const rule = "RFC 3779 section 2.2.3.8"
	switch {
	case len(b.bytes) > f.width():
		d.reject(code, rule, "the %s address %s has %d bits", f, hexOf(b.bytes), b.length)
	case !b.zeroPadded():
		d.reject(code, rule, "the %s address %s has bits set beyond its length of %d", f, hexOf(b.bytes), b.length)
	default:
		return true
	}
	return false
}

// appendASBlock appends the ends of an ASIdOrRange, or returns nil.
func (d *decoder) appendASBlock(data []byte, list *cryptobyte.String) []byte {
	var low, high integer
	var ends cryptobyte.String
	isRange := list.PeekASN1Tag(asn1.SEQUENCE)
	switch {
	case isRange && list.ReadASN1(&ends, asn1.SEQUENCE) && readInteger(&ends, &low) && readInteger(&ends, &high) && ends.Empty():
	case !isRange && readInteger(list, &low):
		high = low
	default:
		d.malformed("RFC 3779 section 3.2.3.5", "ASIdOrRange")
		return nil
	}
	for _, end := range [...]integer{low, high} {
		n, ok := end.uint32()
		if !ok {
			d.reject(codeResourcesRange, "RFC 3779 section 3.2.3.10", "%s is not an AS number", end)
			return nil
		}
		data = binary.BigEndian.AppendUint32(data, n)
	}
	return data
}
