package rpki

import (
	"crypto"
	"crypto/ecdh"
	"crypto/rsa"
	"math/big"

	"golang.org/x/crypto/cryptobyte"
	"golang.org/x/crypto/cryptobyte/asn1"
)

// The only RSA keys of RFC 7935 section 3.
const (
	modulusSize = 2048 / 8
	exponent    = 65537
)

// publicKey is a SubjectPublicKeyInfo.
type publicKey struct {
	algorithm algorithm
	bytes     []byte
}

func parsePublicKey(spki cryptobyte.String, out *publicKey) bool {
	var body cryptobyte.String
	var key bitString
	if !readOnly(spki, &body, asn1.SEQUENCE) || !readAlgorithm(&body, &out.algorithm) || !readBitString(&body, &key) {
		return false
	}
	out.bytes = key.bytes
	return body.Empty() && key.length%8 == 0
}

// rsaModulus checks that key is an RSA key of the RPKI and returns its modulus, or nil.
func (d *decoder) rsaModulus(key *publicKey) []byte {
	const rule = "RFC 7935 section 3"
	if OID(key.algorithm.id) != oidRSA || string(key.algorithm.parameters) != derNull {
		d.reject(codeCertPublicKey, rule, "the key's algorithm is %s, not rsaEncryption with NULL parameters", key.algorithm)
		return nil
	}
	var body cryptobyte.String
	var n, e integer
	if !readOnly(key.bytes, &body, asn1.SEQUENCE) || !readInteger(&body, &n) || !readInteger(&body, &e) || !body.Empty() || n.negative() {
		d.malformed(rule, "RSAPublicKey")
		return nil
	}
	if len(n) != 1+modulusSize || n[0] != 0 {
		d.reject(codeCertPublicKey, rule, "the RSA modulus has %d bits, not 2048", new(big.Int).SetBytes(n).BitLen())
		return nil
	}
	if v, _ := e.uint32(); v != exponent {
		d.reject(codeCertPublicKey, rule, "the RSA exponent is %s, not 65537", e)
		return nil
	}
	return n[1:]
}

// checkRouterKey checks for an uncompressed point on P-256.
func (d *decoder) checkRouterKey(key *publicKey) {
	const rule = "RFC 8608 section 3.1"
	var curve cryptobyte.String
	if OID(key.algorithm.id) != oidECPublicKey || !readOnly(key.algorithm.parameters, &curve, asn1.OBJECT_IDENTIFIER) || OID(curve) != oidP256 {
		d.reject(codeCertPublicKey, rule, "the router key's algorithm is %s, not ECDSA on P-256", key.algorithm)
	} else if _, err := ecdh.P256().NewPublicKey(key.bytes); err != nil {
		d.reject(codeCertPublicKey, rule, "the router key %s is not an uncompressed point on P-256", hexOf(key.bytes))
	}
}

func rsaKey(modulus []byte) rsa.PublicKey {
	return rsa.PublicKey{N: new(big.Int).SetBytes(modulus), E: exponent}
}

func verifies(key *rsa.PublicKey, digest Hash, signature []byte) bool {
	return rsa.VerifyPKCS1v15(key, crypto.SHA256, digest[:], signature) == nil
}
