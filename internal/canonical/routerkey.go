package canonical

import (
	"bytes"
	"cmp"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/x509"
	"slices"
)

// A RouterKey is a BGPsec router's public key for one AS (RFC 8210 section 5.10).
type RouterKey struct {
	ASN  uint32
	SKI  [20]byte
	SPKI string // DER, as [RouterSPKI] returns it
	Provenance
}

// RouterSPKI returns the plain encoding of a subjectPublicKeyInfo if it is a
// point on P-256 (RFC 8608 section 3.1). Some routers drop their session for
// a key of any other size.
func RouterSPKI(der []byte) (spki string, ok bool) {
	public, err := x509.ParsePKIXPublicKey(der)
	key, ok := public.(*ecdsa.PublicKey)
	if err != nil || !ok || key.Curve != elliptic.P256() {
		return "", false
	}
	der, err = x509.MarshalPKIXPublicKey(key) // drops trailing elements, which the parser lets pass
	return string(der), err == nil
}

// Compare orders keys as draft-ietf-sidrops-8210bis-26 section 11.2.2 does. It ignores provenance.
func (k RouterKey) Compare(l RouterKey) int {
	return cmp.Or(bytes.Compare(k.SKI[:], l.SKI[:]),
		cmp.Compare(len(k.SPKI), len(l.SPKI)), cmp.Compare(k.SPKI, l.SPKI), cmp.Compare(k.ASN, l.ASN))
}

// canonicalKeys sorts keys in place, and keeps the longest-lived of each.
func canonicalKeys(keys []RouterKey) []RouterKey {
	slices.SortFunc(keys, func(k, l RouterKey) int {
		return cmp.Or(k.Compare(l), compareProvenance(k.Provenance, l.Provenance))
	})
	return slices.CompactFunc(keys, func(k, l RouterKey) bool { return k.Compare(l) == 0 })
}
