package forge_test

import (
	"crypto"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"fmt"
	"testing"

	"github.com/roa-rtr/roa-rtr/internal/forge"
)

func TestKeysVerifyInTheStandardLibrary(t *testing.T) {
	for _, size := range []int{1024, 1984, 2048, 3072, 4096} {
		for _, exponent := range []int64{3, 17, 65537, 65539} {
			for seed := range uint64(8) {
				key := forge.NewKey(seed, size, exponent)
				parsed, err := x509.ParsePKIXPublicKey(key.SPKI())
				if err != nil {
					t.Fatal(err)
				}
				public := parsed.(*rsa.PublicKey)
				if public.N.BitLen() != size || int64(public.E) != exponent {
					t.Errorf("got %d bits and exponent %d, want %d and %d", public.N.BitLen(), public.E, size, exponent)
				}
				message := fmt.Append(nil, seed)
				digest := sha256.Sum256(message)
				if err := rsa.VerifyPKCS1v15(public, crypto.SHA256, digest[:], key.Sign(message)); err != nil {
					t.Errorf("seed %d, %d bits, exponent %d: %v", seed, size, exponent, err)
				}
			}
		}
	}
}

func TestSeedsGiveDistinctKeys(t *testing.T) {
	seen := map[[20]byte]uint64{}
	for seed := range uint64(20_000) {
		id := forge.NewKey(seed, 2048, 65537).ID()
		if other, ok := seen[id]; ok {
			t.Fatalf("seeds %d and %d give one key", other, seed)
		}
		seen[id] = seed
	}
}

func BenchmarkSign(b *testing.B) {
	key := forge.NewKey(1, 2048, 65537)
	for b.Loop() {
		key.Sign(nil)
	}
}
