package rpki

import (
	"slices"

	"golang.org/x/crypto/cryptobyte"
	"golang.org/x/crypto/cryptobyte/asn1"
)

// extension is an Extension of a certificate or CRL.
type extension struct {
	id       cryptobyte.String
	critical bool
	value    cryptobyte.String // never nil
}

func (d *decoder) extension(list *cryptobyte.String, out *extension) bool {
	var body cryptobyte.String
	ok := list.ReadASN1(&body, asn1.SEQUENCE) && readOID(&body, &out.id)
	if ok && body.PeekASN1Tag(asn1.BOOLEAN) {
		ok = body.ReadASN1Boolean(&out.critical) && out.critical // DER omits the default
	}
	return ok && readOnly(body, &out.value, asn1.OCTET_STRING) || d.malformed(ruleCertSyntax, "an extension")
}

func (d *decoder) checkCriticality(e *extension, want bool, rule, name string) {
	switch {
	case e.critical && !want:
		d.reject(codeExtensionCriticality, rule, "the %s extension is marked critical", name)
	case !e.critical && want:
		d.reject(codeExtensionCriticality, rule, "the %s extension is not marked critical", name)
	}
}

// extensionKind is one of the extensions of RFC 6487 section 4.8.
type extensionKind uint8

const (
	extBasicConstraints extensionKind = iota
	extSKI
	extAKI
	extKeyUsage
	extEKU
	extCRLDP
	extAIA
	extSIA
	extPolicies
	extIPResources
	extASResources
	extensionKinds
)

type extensionSpec struct {
	id       OID
	name     string
	critical bool
	code     Code // for its absence, its presence or its content
	rule     string
}

var extensionSpecs = [extensionKinds]extensionSpec{
	extBasicConstraints: {oidBasicConstraints, "basic constraints", true, codeCertBasicConstraints, "RFC 6487 section 4.8.1"},
	extSKI:              {oidSKI, "subject key identifier", false, codeCertSKI, "RFC 6487 section 4.8.2"},
	extAKI:              {oidAKI, "authority key identifier", false, codeAKI, "RFC 6487 section 4.8.3"},
	extKeyUsage:         {oidKeyUsage, "key usage", true, codeCertKeyUsage, "RFC 6487 section 4.8.4"},
	extEKU:              {oidEKU, "extended key usage", false, codeCertEKU, "RFC 6487 section 4.8.5"},
	extCRLDP:            {oidCRLDP, "CRL distribution points", false, codeCertCRLDP, "RFC 6487 section 4.8.6"},
	extAIA:              {oidAIA, "authority information access", false, codeCertAIA, "RFC 6487 section 4.8.7"},
	extSIA:              {oidSIA, "subject information access", false, codeCertSIA, "RFC 6487 section 4.8.8"},
	extPolicies:         {oidPolicies, "certificate policies", true, codeCertPolicy, "RFC 6487 section 4.8.9"},
	extIPResources:      {oidIPResources, "IP resources", true, codeResourcesMissing, "RFC 6487 section 4.8.10"},
	extASResources:      {oidASResources, "AS resources", true, codeResourcesMissing, "RFC 6487 section 4.8.11"},
}

func kindOfExtension(id []byte) (extensionKind, bool) {
	for k := range extensionKinds {
		if extensionSpecs[k].id == OID(id) {
			return k, true
		}
	}
	return 0, false
}

// extensions holds a certificate's known extensions. One that is absent is zero.
type extensions [extensionKinds]extension

func (x *extensions) has(k extensionKind) bool { return x[k].value != nil }

// certExtensionList reads the end of a TBSCertificate.
func (d *decoder) certExtensionList(tbs cryptobyte.String, x *extensions) bool {
	var field, list cryptobyte.String
	if !readOnly(tbs, &field, tagField3) || !readOnly(field, &list, asn1.SEQUENCE) {
		return d.malformed(ruleCertSyntax, "the list of extensions")
	}
	var unknown []OID
	for count := 1; !list.Empty(); count++ {
		var e extension
		if !d.extension(&list, &e) {
			return false
		}
		k, known := kindOfExtension(e.id)
		switch {
		case count > maxExtensions:
			d.reject(codeTooLarge, ruleLimit, "the certificate has more than %d extensions", maxExtensions)
			return false
		case known && x.has(k) || !known && slices.Contains(unknown, OID(e.id)):
			d.reject(codeExtensionRepeated, "RFC 5280 section 4.2", "the extension %s appears twice", OID(e.id))
		case known:
			x[k] = e
		case e.critical:
			d.reject(codeCertUnknownExtension, "RFC 6487 section 4.8", "the extension %s is critical and unknown", OID(e.id))
		default:
			unknown = append(unknown, OID(e.id))
		}
	}
	return true
}

// use reports whether the extension k is present, and if so checks its criticality.
func (d *decoder) use(x *extensions, k extensionKind) bool {
	if spec := &extensionSpecs[k]; x.has(k) {
		d.checkCriticality(&x[k], spec.critical, spec.rule, spec.name)
	}
	return x.has(k)
}

// rejectExtension records a defect of the extension k.
func (d *decoder) rejectExtension(k extensionKind, format string, args ...any) {
	spec := &extensionSpecs[k]
	d.reject(spec.code, spec.rule, "the "+spec.name+" extension "+format, args...)
}

func (d *decoder) malformedExtension(k extensionKind) bool {
	return d.malformed(extensionSpecs[k].rule, "the value of the "+extensionSpecs[k].name+" extension")
}
