package rpki

import "crypto/x509"

// OID is an object identifier as the content octets of its encoding, so that
// to recognise one is to compare bytes.
type OID string

// String returns the dotted form.
func (o OID) String() string {
	var parsed x509.OID
	if len(o) > maxQuotedBytes/4 || parsed.UnmarshalBinary([]byte(o)) != nil {
		return "OID " + hexOf([]byte(o))
	}
	return parsed.String()
}

// Content types of the signed objects that this package decodes or knows of.
const (
	ContentROA          OID = "\x2a\x86\x48\x86\xf7\x0d\x01\x09\x10\x01\x18" // 1.2.840.113549.1.9.16.1.24
	ContentManifest     OID = "\x2a\x86\x48\x86\xf7\x0d\x01\x09\x10\x01\x1a" // 1.2.840.113549.1.9.16.1.26
	ContentGhostbusters OID = "\x2a\x86\x48\x86\xf7\x0d\x01\x09\x10\x01\x23" // 1.2.840.113549.1.9.16.1.35
	ContentChecklist    OID = "\x2a\x86\x48\x86\xf7\x0d\x01\x09\x10\x01\x30" // 1.2.840.113549.1.9.16.1.48
	ContentASPA         OID = "\x2a\x86\x48\x86\xf7\x0d\x01\x09\x10\x01\x31" // 1.2.840.113549.1.9.16.1.49
	ContentTAK          OID = "\x2a\x86\x48\x86\xf7\x0d\x01\x09\x10\x01\x32" // 1.2.840.113549.1.9.16.1.50
	ContentPrefixList   OID = "\x2a\x86\x48\x86\xf7\x0d\x01\x09\x10\x01\x33" // 1.2.840.113549.1.9.16.1.51
)

// Algorithms.
const (
	oidSHA256        OID = "\x60\x86\x48\x01\x65\x03\x04\x02\x01" // 2.16.840.1.101.3.4.2.1
	oidRSA           OID = "\x2a\x86\x48\x86\xf7\x0d\x01\x01\x01" // 1.2.840.113549.1.1.1
	oidSHA256WithRSA OID = "\x2a\x86\x48\x86\xf7\x0d\x01\x01\x0b" // 1.2.840.113549.1.1.11
	oidECPublicKey   OID = "\x2a\x86\x48\xce\x3d\x02\x01"         // 1.2.840.10045.2.1
	oidP256          OID = "\x2a\x86\x48\xce\x3d\x03\x01\x07"     // 1.2.840.10045.3.1.7
)

// CMS.
const (
	oidSignedData        OID = "\x2a\x86\x48\x86\xf7\x0d\x01\x07\x02"         // 1.2.840.113549.1.7.2
	oidContentType       OID = "\x2a\x86\x48\x86\xf7\x0d\x01\x09\x03"         // 1.2.840.113549.1.9.3
	oidMessageDigest     OID = "\x2a\x86\x48\x86\xf7\x0d\x01\x09\x04"         // 1.2.840.113549.1.9.4
	oidSigningTime       OID = "\x2a\x86\x48\x86\xf7\x0d\x01\x09\x05"         // 1.2.840.113549.1.9.5
	oidBinarySigningTime OID = "\x2a\x86\x48\x86\xf7\x0d\x01\x09\x10\x02\x2e" // 1.2.840.113549.1.9.16.2.46
)

// Names and extensions.
const (
	oidCommonName       OID = "\x55\x04\x03"                     // 2.5.4.3
	oidSerialNumber     OID = "\x55\x04\x05"                     // 2.5.4.5
	oidSKI              OID = "\x55\x1d\x0e"                     // 2.5.29.14
	oidKeyUsage         OID = "\x55\x1d\x0f"                     // 2.5.29.15
	oidBasicConstraints OID = "\x55\x1d\x13"                     // 2.5.29.19
	oidCRLNumber        OID = "\x55\x1d\x14"                     // 2.5.29.20
	oidCRLDP            OID = "\x55\x1d\x1f"                     // 2.5.29.31
	oidPolicies         OID = "\x55\x1d\x20"                     // 2.5.29.32
	oidAKI              OID = "\x55\x1d\x23"                     // 2.5.29.35
	oidEKU              OID = "\x55\x1d\x25"                     // 2.5.29.37
	oidAIA              OID = "\x2b\x06\x01\x05\x05\x07\x01\x01" // 1.3.6.1.5.5.7.1.1
	oidIPResources      OID = "\x2b\x06\x01\x05\x05\x07\x01\x07" // 1.3.6.1.5.5.7.1.7
	oidASResources      OID = "\x2b\x06\x01\x05\x05\x07\x01\x08" // 1.3.6.1.5.5.7.1.8
	oidSIA              OID = "\x2b\x06\x01\x05\x05\x07\x01\x0b" // 1.3.6.1.5.5.7.1.11
)

// Values within extensions.
const (
	oidCPS          OID = "\x2b\x06\x01\x05\x05\x07\x02\x01" // 1.3.6.1.5.5.7.2.1
	oidBGPsecRouter OID = "\x2b\x06\x01\x05\x05\x07\x03\x1e" // 1.3.6.1.5.5.7.3.30
	oidRPKIPolicy   OID = "\x2b\x06\x01\x05\x05\x07\x0e\x02" // 1.3.6.1.5.5.7.14.2
	oidCAIssuers    OID = "\x2b\x06\x01\x05\x05\x07\x30\x02" // 1.3.6.1.5.5.7.48.2
	oidCARepository OID = "\x2b\x06\x01\x05\x05\x07\x30\x05" // 1.3.6.1.5.5.7.48.5
	oidRPKIManifest OID = "\x2b\x06\x01\x05\x05\x07\x30\x0a" // 1.3.6.1.5.5.7.48.10
	oidSignedObject OID = "\x2b\x06\x01\x05\x05\x07\x30\x0b" // 1.3.6.1.5.5.7.48.11
	oidRPKINotify   OID = "\x2b\x06\x01\x05\x05\x07\x30\x0d" // 1.3.6.1.5.5.7.48.13
)
