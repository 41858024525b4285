package inspect

import (
	"bytes"
	"regexp"

	"golang.org/x/crypto/cryptobyte"
	"golang.org/x/crypto/cryptobyte/asn1"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// shape is what the first bytes of an ASN.1 file say that it is.
type shape uint8

const (
	shapeNone shape = iota
	shapeSignedObject
	shapeCertificate
	shapeCRL
)

// shapeOf needs only the start of a file, so that it knows one that is cut short.
func shapeOf(der cryptobyte.String) shape {
	if !enter(&der) {
		return shapeNone
	}
	if der.PeekASN1Tag(asn1.OBJECT_IDENTIFIER) {
		return shapeSignedObject
	}
	if !enter(&der) {
		return shapeNone
	}
	// Only a CRL has a time straight after its version, algorithm and issuer.
	isCRL := der.SkipOptionalASN1(asn1.INTEGER) && der.SkipASN1(asn1.SEQUENCE) && der.SkipASN1(asn1.SEQUENCE) &&
		(der.PeekASN1Tag(asn1.UTCTime) || der.PeekASN1Tag(asn1.GeneralizedTime))
	if isCRL {
		return shapeCRL
	}
	return shapeCertificate
}

// enter skips the header of a SEQUENCE of 128 bytes or more, which plain text never starts with.
func enter(s *cryptobyte.String) bool {
	const longForm = 0x80
	var tag, length uint8
	return s.ReadUint8(&tag) && asn1.Tag(tag) == asn1.SEQUENCE &&
		s.ReadUint8(&length) && length >= longForm && s.Skip(int(length-longForm))
}

// asText returns a TAL or PEM file as UTF-8 in trimmed lines. Both are ASCII
// where it matters, so UTF-16 and UTF-32 without a mark just lose their zeros.
func asText(data []byte) (text []byte) {
	if decoded, _, err := transform.Bytes(unicode.BOMOverride(transform.Nop), data); err == nil {
		data = decoded
	}
	for _, pair := range [...][2]string{{"\x00", ""}, {"\r\n", "\n"}, {"\r", "\n"}} {
		data = bytes.ReplaceAll(data, []byte(pair[0]), []byte(pair[1]))
	}
	for line := range bytes.Lines(data) {
		text = append(append(text, bytes.TrimSpace(line)...), '\n')
	}
	return text
}

// looksLikeTAL reports whether some line starts with a URI.
func looksLikeTAL(text []byte) bool { return uriLine.Match(text) }

var uriLine = regexp.MustCompile(`(?im)^\p{Cf}*[a-z]+://`)
