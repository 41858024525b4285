package rpki

import (
	"golang.org/x/crypto/cryptobyte"
	"golang.org/x/crypto/cryptobyte/asn1"
)

// BER framing means indefinite lengths, lengths longer than they need be, and
// octet strings in pieces. It is followed in the CMS wrapper only: whatever a
// signature covers must be DER.

// framing is the outcome of looking for the end of an element.
type framing uint8

const (
	framed framing = iota
	cutShort
	illFramed
	tooDeep
)

const (
	constructed      = 0x20
	highTagNumber    = 0x1f
	indefiniteLength = 0x80
	endOfContents    = "\x00\x00"
)

// readBER reads the content of the next element, whatever its tag.
func readBER(s, out *cryptobyte.String, depth int) framing {
	var tag, first uint8
	switch {
	case !s.ReadUint8(&tag) || !s.ReadUint8(&first):
		return cutShort
	case tag == 0 || tag&highTagNumber == highTagNumber || first == 0xff:
		return illFramed
	case first == indefiniteLength && tag&constructed == 0:
		return illFramed
	case first == indefiniteLength:
		return readToEndOfContents(s, out, depth+1)
	}
	length := int(first)
	if first > indefiniteLength {
		length = 0
		for range first - indefiniteLength {
			var b uint8
			if !s.ReadUint8(&b) || length > MaxObjectSize>>8 {
				return cutShort
			}
			length = length<<8 | int(b)
		}
	}
	if !s.ReadBytes((*[]byte)(out), length) {
		return cutShort
	}
	return framed
}

func readToEndOfContents(s, out *cryptobyte.String, depth int) framing {
	if depth > maxBERDepth {
		return tooDeep
	}
	start := *s
	for len(*s) < len(endOfContents) || string((*s)[:len(endOfContents)]) != endOfContents {
		var skipped cryptobyte.String
		if f := readBER(s, &skipped, depth); f != framed {
			return f
		}
	}
	*out = start[:len(start)-len(*s)]
	s.Skip(len(endOfContents))
	return framed
}

// outermost returns the SEQUENCE that a file must consist of, with its header.
func (d *decoder) outermost(file []byte, rule string) (cryptobyte.String, bool) {
	if len(file) > MaxObjectSize {
		d.reject(codeTooLarge, ruleLimit, "the object has %d bytes, more than %d", len(file), MaxObjectSize)
		return nil, false
	}
	rest := cryptobyte.String(file)
	if rest.Empty() {
		d.reject(CodeTruncated, rule, "the file is empty")
		return nil, false
	}
	if !rest.PeekASN1Tag(asn1.SEQUENCE) {
		d.reject(codeMalformed, rule, "the object starts with %s, not with an ASN.1 SEQUENCE", quote(file[:min(len(file), 16)]))
		return nil, false
	}
	var content cryptobyte.String
	switch readBER(&rest, &content, 0) {
	case cutShort:
		d.reject(CodeTruncated, rule, "the object is cut short after %d bytes", len(file))
		return nil, false
	case tooDeep:
		d.reject(codeTooLarge, ruleLimit, "elements are nested more than %d deep", maxBERDepth)
		return nil, false
	case illFramed:
		return nil, d.malformed(rule, "the outermost SEQUENCE")
	}
	if !rest.Empty() {
		d.reject(codeTrailingData, rule, "%d bytes follow the end of the object", len(rest))
	}
	return file[:len(file)-len(rest)], true
}

// wrapped reads the content of an element of the CMS wrapper. It leaves s as
// it was if the next element has another tag.
func (d *decoder) wrapped(s, out *cryptobyte.String, tag asn1.Tag) bool {
	if !s.PeekASN1Tag(tag) {
		return false
	}
	if der := *s; der.ReadASN1(out, tag) {
		*s = der
		return true
	}
	if readBER(s, out, 0) != framed {
		return false
	}
	d.notDER("an indefinite or padded length")
	return true
}

// wrappedOctets is wrapped for an OCTET STRING, which may come in pieces.
func (d *decoder) wrappedOctets(s, out *cryptobyte.String, tag asn1.Tag) bool {
	if !s.PeekASN1Tag(tag | constructed) {
		return d.wrapped(s, out, tag)
	}
	var pieces cryptobyte.String
	if readBER(s, &pieces, 0) != framed {
		return false
	}
	d.notDER("an OCTET STRING in pieces")
	joined, ok := appendPieces(make([]byte, 0, len(pieces)), pieces, 1)
	*out = joined
	return ok
}

func appendPieces(joined []byte, pieces cryptobyte.String, depth int) ([]byte, bool) {
	for !pieces.Empty() {
		tag := asn1.Tag(pieces[0])
		var piece cryptobyte.String
		ok := tag&^constructed == asn1.OCTET_STRING && depth <= maxBERDepth && readBER(&pieces, &piece, depth) == framed
		if ok && tag&constructed != 0 {
			joined, ok = appendPieces(joined, piece, depth+1)
		} else {
			joined = append(joined, piece...)
		}
		if !ok {
			return nil, false
		}
	}
	return joined, true
}

func (d *decoder) wrappedInteger(s *cryptobyte.String, out *integer) bool {
	return d.wrapped(s, (*cryptobyte.String)(out), asn1.INTEGER) && out.minimal()
}

func (d *decoder) wrappedAlgorithm(s *cryptobyte.String, out *algorithm) bool {
	return d.wrapped(s, &out.parameters, asn1.SEQUENCE) && d.wrapped(&out.parameters, &out.id, asn1.OBJECT_IDENTIFIER)
}

func (d *decoder) notDER(what string) {
	if !d.tolerate(lenientBER) {
		d.refuse(lenientBER, "the CMS wrapper is not DER: it has %s", what)
	}
}
