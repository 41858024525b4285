package rpki

import (
	"bytes"
	"strings"
	"unicode/utf8"

	"golang.org/x/crypto/cryptobyte"
	"golang.org/x/crypto/cryptobyte/asn1"
)

const ruleName = "RFC 6487 section 4.4"

var printableChars = alphanumericAnd(" '()+,-./:=?")

// name is a distinguished name, with the two attributes that the RPKI allows.
type name struct {
	der          cryptobyte.String // the content of the SEQUENCE
	commonName   cryptobyte.String
	serialNumber cryptobyte.String
	isUTF8       bool // the type of commonName
}

func (n *name) String() string {
	if len(n.serialNumber) == 0 {
		return "CN=" + string(n.commonName)
	}
	return "CN=" + string(n.commonName) + ", serialNumber=" + string(n.serialNumber)
}

// equal compares names as RFC 5280 section 7.1 does: the string type, letter
// case and extra spaces do not count.
func (n *name) equal(other *name) bool {
	same := func(a, b []byte) bool {
		return strings.EqualFold(strings.Join(strings.Fields(string(a)), " "), strings.Join(strings.Fields(string(b)), " "))
	}
	return bytes.Equal(n.der, other.der) || same(n.commonName, other.commonName) && same(n.serialNumber, other.serialNumber)
}

// name reads a Name. The encoding of its commonName is left to
// checkCommonName, because that depends on the kind of certificate.
func (d *decoder) name(s *cryptobyte.String, out *name, field string) bool {
	if !s.ReadASN1(&out.der, asn1.SEQUENCE) {
		return d.malformed(ruleName, field)
	}
	d.nameAttributes(out, field)
	return true
}

func (d *decoder) nameAttributes(n *name, field string) bool {
	for sets := n.der; !sets.Empty(); {
		var set cryptobyte.String
		if !sets.ReadASN1(&set, asn1.SET) || set.Empty() {
			return d.malformed(ruleName, field)
		}
		for !set.Empty() {
			var attribute, id, value cryptobyte.String
			var tag asn1.Tag
			if !set.ReadASN1(&attribute, asn1.SEQUENCE) || !readOID(&attribute, &id) ||
				!attribute.ReadAnyASN1(&value, &tag) || !attribute.Empty() {
				return d.malformed(ruleName, field)
			}
			d.nameAttribute(n, field, id, tag, value)
		}
	}
	if n.commonName == nil {
		d.reject(codeName, ruleName, "the %s has no commonName", field)
	}
	return true
}

func (d *decoder) nameAttribute(n *name, field string, id []byte, tag asn1.Tag, value []byte) {
	switch {
	case OID(id) == oidCommonName && n.commonName == nil:
		n.commonName, n.isUTF8 = value, tag == asn1.UTF8String
		if n.isUTF8 && len(value) > 0 && utf8.Valid(value) {
			return
		}
	case OID(id) == oidSerialNumber && n.serialNumber == nil:
		n.serialNumber = value
	default:
		d.reject(codeName, ruleName, "the %s has the attribute %s=%s, but may have only one commonName and one serialNumber", field, OID(id), quote(value))
		return
	}
	if tag != asn1.PrintableString || len(value) == 0 || firstOutside(printableChars, value) >= 0 {
		d.reject(codeNameEncoding, ruleName, "%s in the %s is not a PrintableString", quote(value), field)
	}
}

// checkCommonName tolerates a UTF8String that could have been a PrintableString.
func (d *decoder) checkCommonName(n *name, field string) {
	switch {
	case !n.isUTF8:
	case firstOutside(printableChars, n.commonName) >= 0:
		d.reject(codeNameEncoding, ruleName, "%s in the %s is not a PrintableString", quote(n.commonName), field)
	case !d.tolerate(lenientUTF8Name):
		d.refuse(lenientUTF8Name, "the commonName %s of the %s is a UTF8String", quote(n.commonName), field)
	}
}
