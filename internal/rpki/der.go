package rpki

import (
	"math/big"
	"time"

	"golang.org/x/crypto/cryptobyte"
	"golang.org/x/crypto/cryptobyte/asn1"
)

// Context-specific tags: [n] around other elements, and [n] in place of a primitive tag.
const (
	tagField0     asn1.Tag = 0xa0
	tagField1     asn1.Tag = 0xa1
	tagField3     asn1.Tag = 0xa3
	tagPrimitive0 asn1.Tag = 0x80
	tagPrimitive1 asn1.Tag = 0x81
	tagPrimitive2 asn1.Tag = 0x82
	tagURI        asn1.Tag = 0x86 // in a GeneralName
)

const derNull = "\x05\x00"

// readOnly reads the content of an element that must be all that is left of s.
func readOnly(s cryptobyte.String, out *cryptobyte.String, tag asn1.Tag) bool {
	return s.ReadASN1(out, tag) && s.Empty()
}

// readOID reads an object identifier, to be compared as OID(*out).
func readOID(s, out *cryptobyte.String) bool {
	return s.ReadASN1(out, asn1.OBJECT_IDENTIFIER) && !out.Empty()
}

// countElements returns how many elements s starts with, to size a slice.
func countElements(s cryptobyte.String) int {
	var skipped cryptobyte.String
	n := 0
	for s.ReadAnyASN1(&skipped, nil) {
		n++
	}
	return n
}

// integer is the content of an INTEGER, in its shortest form and never empty.
type integer []byte

func readInteger(s *cryptobyte.String, out *integer) bool {
	var b cryptobyte.String
	if !s.ReadASN1(&b, asn1.INTEGER) || b.Empty() {
		return false
	}
	*out = integer(b)
	return out.minimal()
}

func (n integer) minimal() bool {
	padded := len(n) > 1 && (n[0] == 0 && n[1] < 0x80 || n[0] == 0xff && n[1] >= 0x80)
	return len(n) > 0 && !padded
}

func (n integer) is(small byte) bool { return len(n) == 1 && n[0] == small }

func (n integer) negative() bool { return n[0] >= 0x80 }

func (n integer) uint32() (v uint32, ok bool) {
	if n.negative() || len(n) > 5 || len(n) == 5 && n[0] != 0 {
		return 0, false
	}
	for _, b := range n {
		v = v<<8 | uint32(b)
	}
	return v, true
}

// serial converts a number from 0 to 2^159-1, the most that 20 octets hold.
func (n integer) serial() (s Serial, ok bool) {
	if n.negative() || len(n) > len(s) {
		return s, false
	}
	copy(s[len(s)-len(n):], n)
	return s, true
}

func (n integer) String() string {
	if len(n) > maxQuotedBytes/4 {
		return "0x" + hexOf(n)
	}
	v := new(big.Int).SetBytes(n)
	if n.negative() {
		v.Sub(v, new(big.Int).Lsh(big.NewInt(1), uint(8*len(n))))
	}
	return v.String()
}

// bitString is a BIT STRING. The bits of the last byte beyond length are padding.
type bitString struct {
	bytes  []byte
	length int
}

func readBitString(s *cryptobyte.String, out *bitString) bool {
	var b cryptobyte.String
	var padding uint8
	if !s.ReadASN1(&b, asn1.BIT_STRING) || !b.ReadUint8(&padding) || padding > 7 {
		return false
	}
	*out = bitString{bytes: b, length: 8*len(b) - int(padding)}
	return out.length >= 0
}

// zeroPadded reports whether the padding is as DER requires.
func (b bitString) zeroPadded() bool {
	return b.length%8 == 0 || b.bytes[len(b.bytes)-1]<<(b.length%8) == 0
}

// parseTime decodes the only forms that RFC 5280 section 4.1.2.5 allows:
// YYMMDDHHMMSSZ in a UTCTime and YYYYMMDDHHMMSSZ in a GeneralizedTime.
func parseTime(text []byte, tag asn1.Tag) (time.Time, bool) {
	wellSized := tag == asn1.UTCTime && len(text) == 13 || tag == asn1.GeneralizedTime && len(text) == 15
	if !wellSized || text[len(text)-1] != 'Z' {
		return time.Time{}, false
	}
	var fields [7]int // century, year, month, day, hour, minute, second
	given := fields[len(fields)-len(text)/2:]
	for i := range given {
		tens, ones := text[2*i]-'0', text[2*i+1]-'0'
		if tens > 9 || ones > 9 {
			return time.Time{}, false
		}
		given[i] = int(tens*10 + ones)
	}
	year := 100*fields[0] + fields[1]
	if tag == asn1.UTCTime {
		year = 1950 + (year+50)%100
	}
	month, day, hour, minute, second := fields[2], fields[3], fields[4], fields[5], fields[6]
	t := time.Date(year, time.Month(month), day, hour, minute, second, 0, time.UTC)
	return t, month >= 1 && month <= 12 && hour < 24 && minute < 60 && second < 60 && t.Day() == day
}

// x509Time reads a time in a certificate or CRL, where the year decides the type.
func (d *decoder) x509Time(s *cryptobyte.String, out *time.Time, rule, field string) bool {
	var text cryptobyte.String
	var tag asn1.Tag
	if !s.ReadAnyASN1(&text, &tag) || tag != asn1.UTCTime && tag != asn1.GeneralizedTime {
		return d.malformed(rule, field)
	}
	t, ok := parseTime(text, tag)
	if !ok {
		d.reject(codeTimeFormat, rule, "%s %s is not a time in UTC with whole seconds", field, quote(text))
		return true
	}
	if tag == asn1.GeneralizedTime && t.Year() < 2050 {
		d.reject(codeTimeFormat, rule, "%s %s is before 2050 but not a UTCTime", field, quote(text))
	}
	*out = t
	return true
}

func formatTime(t time.Time) string { return t.Format(time.RFC3339) }

// algorithm is an AlgorithmIdentifier.
type algorithm struct {
	id         cryptobyte.String
	parameters cryptobyte.String // with tag and length; empty if absent
}

func readAlgorithm(s *cryptobyte.String, out *algorithm) bool {
	return s.ReadASN1(&out.parameters, asn1.SEQUENCE) && readOID(&out.parameters, &out.id)
}

// is reports whether a is the algorithm id, with parameters NULL or absent.
func (a algorithm) is(id OID) bool {
	return OID(a.id) == id && (a.parameters.Empty() || string(a.parameters) == derNull)
}

func (a algorithm) String() string {
	if a.is(OID(a.id)) {
		return OID(a.id).String()
	}
	return OID(a.id).String() + " with parameters " + hexOf(a.parameters)
}

var defaultVersion = integer{0}

// readVersion reads "version [0] INTEGER DEFAULT 0".
func readVersion(s *cryptobyte.String) (version integer, encoded, ok bool) {
	if !s.PeekASN1Tag(tagField0) {
		return defaultVersion, false, true
	}
	var field cryptobyte.String
	ok = s.ReadASN1(&field, tagField0) && readInteger(&field, &version) && field.Empty()
	return version, true, ok
}
