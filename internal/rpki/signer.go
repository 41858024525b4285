package rpki

import (
	"bytes"
	"crypto/sha256"

	"golang.org/x/crypto/cryptobyte"
	"golang.org/x/crypto/cryptobyte/asn1"
)

const ruleAttributes = "RFC 6488 section 2.1.6.4"

// signerInfos reads the end of a SignedData.
func (d *decoder) signerInfos(body cryptobyte.String, o *SignedObject) bool {
	var set, signer cryptobyte.String
	if !d.wrapped(&body, &set, asn1.SET) || !body.Empty() {
		return d.malformed(ruleCMSSyntax, "signerInfos")
	}
	if set.Empty() {
		d.reject(codeCMSSigners, ruleCMSSyntax, "the object has no SignerInfo")
	}
	var version integer
	if !d.wrapped(&set, &signer, asn1.SEQUENCE) || !d.wrappedInteger(&signer, &version) {
		return d.malformed("RFC 6488 section 2.1.6", "SignerInfo")
	}
	if !set.Empty() {
		d.reject(codeCMSSigners, ruleCMSSyntax, "the object has more than one SignerInfo")
	}
	if !version.is(3) {
		d.reject(codeCMSSignerVersion, "RFC 6488 section 2.1.6.1", "the version of SignerInfo is %s, not 3", version)
	}
	if !d.signerID(&signer, o.EE.KeyID) {
		return false
	}
	d.digestAlgorithm(&signer, "RFC 6488 section 2.1.6.3", "SignerInfo")
	return d.signedAttributes(&signer, o) && d.signerSignature(signer, o)
}

func (d *decoder) signerID(signer *cryptobyte.String, want KeyID) bool {
	const rule = "RFC 6488 section 2.1.6.2"
	var id cryptobyte.String
	if !d.wrappedOctets(signer, &id, tagPrimitive0) {
		d.reject(codeCMSSignerID, rule, "the signer is not named by a subjectKeyIdentifier")
		return false
	}
	if string(id) != string(want[:]) {
		d.reject(codeCMSSignerID, rule, "the signer is %s, but the EE certificate's key is %s", hexOf(id), want)
	}
	return true
}

// signerSignature reads the end of a SignerInfo.
func (d *decoder) signerSignature(signer cryptobyte.String, o *SignedObject) bool {
	var a algorithm
	switch {
	case !d.wrappedAlgorithm(&signer, &a):
		return d.malformed("RFC 6488 section 2.1.6.5", "signatureAlgorithm")
	case a.is(oidSHA256WithRSA):
		d.tolerate(lenientSignerAlgorithm)
	case !a.is(oidRSA):
		d.reject(codeCMSSignatureAlgorithm, "RFC 7935 section 2", "the signer's algorithm is %s, not rsaEncryption or sha256WithRSAEncryption", a)
	}
	d.checkNullParameters(a)
	switch {
	case !d.wrappedOctets(&signer, &o.signature, asn1.OCTET_STRING) || o.signature.Empty():
		d.reject(codeCMSSignature, "RFC 6488 section 2.1.6.6", "SignerInfo has no signature")
	case signer.PeekASN1Tag(tagField1):
		d.reject(codeCMSUnsignedAttributes, "RFC 6488 section 2.1.6.7", "SignerInfo has unsigned attributes")
	case !signer.Empty():
		return d.malformed("RFC 6488 section 2.1.6", "the end of SignerInfo")
	}
	return true
}

// attributeKind is one of the signed attributes that some profile allows.
type attributeKind uint8

const (
	attrContentType attributeKind = iota
	attrMessageDigest
	attrSigningTime
	attrBinarySigningTime
	attributeKinds
)

func (k attributeKind) String() string {
	return [...]string{"content-type", "message-digest", "signing-time", "binary-signing-time"}[k]
}

func (d *decoder) allowedAttribute(id []byte) (attributeKind, bool) {
	switch OID(id) {
	case oidContentType:
		return attrContentType, true
	case oidMessageDigest:
		return attrMessageDigest, true
	case oidSigningTime:
		return attrSigningTime, true
	}
	return attrBinarySigningTime, OID(id) == oidBinarySigningTime && d.profile == Legacy
}

func (d *decoder) signedAttributes(signer *cryptobyte.String, o *SignedObject) bool {
	var set, previous cryptobyte.String
	if signer.PeekASN1Tag(tagField0) && (!signer.ReadASN1Element(&o.attributes, tagField0) || !readOnly(o.attributes, &set, tagField0)) {
		return d.malformed(ruleAttributes, "signedAttrs")
	}
	var seen [attributeKinds]bool
	sorted := true
	for !set.Empty() {
		var element, attribute, id, values cryptobyte.String
		if !set.ReadASN1Element(&element, asn1.SEQUENCE) || !readOnly(element, &attribute, asn1.SEQUENCE) ||
			!readOID(&attribute, &id) || !readOnly(attribute, &values, asn1.SET) {
			return d.malformed(ruleAttributes, "a signed attribute")
		}
		sorted, previous = sorted && bytes.Compare(previous, element) <= 0, element
		switch k, allowed := d.allowedAttribute(id); {
		case !allowed:
			d.reject(codeCMSAttributeForbidden, "RFC 9589 section 4", "the signed attribute %s is not allowed", OID(id))
		case seen[k]:
			d.reject(codeCMSAttributeRepeated, ruleAttributes, "the %s attribute appears twice", k)
		default:
			seen[k] = true
			d.attributeValue(k, values, o)
		}
	}
	d.checkRequiredAttributes(seen)
	if !sorted {
		d.notDER("signed attributes out of order")
	}
	return true
}

func (d *decoder) checkRequiredAttributes(seen [attributeKinds]bool) {
	for _, k := range [...]attributeKind{attrContentType, attrMessageDigest} {
		if !seen[k] {
			d.reject(codeCMSAttributeMissing, ruleAttributes, "the %s attribute is missing", k)
		}
	}
	if !seen[attrSigningTime] && d.profile != Legacy {
		d.reject(codeCMSAttributeMissing, "RFC 9589 section 4", "the %s attribute is missing", attrSigningTime)
	}
}

func (d *decoder) attributeValue(k attributeKind, values cryptobyte.String, o *SignedObject) {
	var value cryptobyte.String
	var tag asn1.Tag
	if rest := values; !rest.ReadAnyASN1(&value, &tag) || !rest.Empty() {
		d.reject(codeCMSAttributeValues, ruleAttributes, "the %s attribute has %d values, not exactly one", k, countElements(values))
		return
	}
	switch {
	case k == attrContentType && tag == asn1.OBJECT_IDENTIFIER:
		if !bytes.Equal(value, o.contentType) {
			d.reject(codeCMSContentTypeAttribute, "RFC 6488 section 2.1.6.4.1", "the content-type attribute is %s, but the eContentType is %s", OID(value), o.ContentType())
		}
	case k == attrMessageDigest && tag == asn1.OCTET_STRING:
		if digest := sha256.Sum256(o.Content); !bytes.Equal(value, digest[:]) {
			d.reject(codeCMSMessageDigest, "RFC 6488 section 2.1.6.4.2", "the message-digest attribute is %s, but the content's digest is %X", hexOf(value), digest)
		}
	case k == attrSigningTime && (tag == asn1.UTCTime || tag == asn1.GeneralizedTime):
		if t, ok := parseTime(value, tag); ok {
			o.SigningTime = t
		}
	case k == attrBinarySigningTime && tag == asn1.INTEGER:
	default:
		d.malformed(ruleAttributes, "the value of the "+k.String()+" attribute")
	}
}
