package forge

import (
	"crypto/sha1"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"math/big"
	"math/bits"
	"math/rand/v2"
	"slices"
	"sync"
)

// The key that RFC 7935 section 3 asks for.
const (
	standardBits     = 2048
	standardExponent = 65537
)

const (
	wordBits   = 64
	maxKeyBits = 4096
	poolSize   = 80 // gives 2e22 standard keys, so two seeds do not meet
)

// Key is a throw-away RSA key. Its modulus is a product of 64-bit primes from
// a small pool. That verifies like any other modulus, takes microseconds to
// make, and lets a signature be computed in machine words, prime by prime.
type Key struct {
	factors []uint8  // indexes into the pool
	private []uint64 // the private exponent for each factor
	public  []byte   // RSAPublicKey
	id      [sha1.Size]byte
}

// NewKey returns the key of that seed, size and public exponent. The size is a
// multiple of 64 from 512 to 4096, and the exponent is odd.
func NewKey(seed uint64, size int, exponent int64) *Key {
	if size%wordBits != 0 || size < 512 || size > maxKeyBits {
		panic(fmt.Sprintf("forge: no key of %d bits", size))
	}
	pool, count := thePool(), size/wordBits
	key := &Key{factors: make([]uint8, 0, count), private: make([]uint64, 0, count)}
	modulus, word := big.NewInt(1), new(big.Int)
	for _, i := range rand.New(rand.NewPCG(seed, seed^uint64(size))).Perm(poolSize) {
		private := pool.private[i]
		if exponent != standardExponent {
			private = privateExponent(exponent, pool.primes[i])
		}
		if private != 0 && len(key.factors) < count {
			key.factors = append(key.factors, uint8(i))
			key.private = append(key.private, private)
			modulus.Mul(modulus, word.SetUint64(pool.primes[i]))
		}
	}
	if len(key.factors) < count {
		panic(fmt.Sprintf("forge: no key of %d bits with exponent %d", size, exponent))
	}
	key.public = Sequence(BigInteger(modulus), Integer(exponent)).Encode()
	key.id = sha1.Sum(key.public)
	return key
}

// ID returns the key identifier of RFC 6487 section 4.8.2.
func (k *Key) ID() [sha1.Size]byte { return k.id }

// SPKI returns the DER of the SubjectPublicKeyInfo.
func (k *Key) SPKI() []byte { return k.info().Encode() }

func (k *Key) info() *Node {
	return Sequence(algorithm(oidRSA).As("keyAlgorithm"), BitString(k.public, 0).As("subjectPublicKey"))
}

// sha256Prefix starts the DigestInfo of RFC 8017 section 9.2.
const sha256Prefix = "\x30\x31\x30\x0d\x06\x09\x60\x86\x48\x01\x65\x03\x04\x02\x01\x05\x00\x04\x20"

// Sign returns the RSASSA-PKCS1-v1_5 signature of the message with SHA-256.
func (k *Key) Sign(message []byte) []byte {
	pool := thePool()
	block := pad(sha256.Sum256(message), len(k.factors)*wordBits/8)

	// Garner's algorithm: the signature in the mixed radix of the primes.
	digits := make([]uint64, len(k.factors))
	for i, factor := range k.factors {
		p := pool.primes[factor]
		digit := powMod(reduce(block, p), k.private[i], p)
		for j, earlier := range k.factors[:i] {
			digit = mulMod(subMod(digit, digits[j], p), pool.inverse[factor][earlier], p)
		}
		digits[i] = digit
	}
	signature, word := new(big.Int), new(big.Int)
	for i, digit := range slices.Backward(digits) {
		signature.Mul(signature, word.SetUint64(pool.primes[k.factors[i]]))
		signature.Add(signature, word.SetUint64(digit))
	}
	return signature.FillBytes(block)
}

func pad(digest [sha256.Size]byte, size int) []byte {
	block := append(make([]byte, 0, size), 0, 1)
	for len(block) < size-1-len(sha256Prefix)-len(digest) {
		block = append(block, 0xff)
	}
	return append(append(append(block, 0), sha256Prefix...), digest[:]...)
}

type primePool struct {
	primes  [poolSize]uint64
	private [poolSize]uint64           // for standardExponent
	inverse [poolSize][poolSize]uint64 // [i][j] is 1/primes[j] modulo primes[i]
}

var thePool = sync.OnceValue(func() *primePool {
	// With seven leading ones, the product of 64 primes still has its top bit.
	const fixedBits = 0xfe<<56 | 1
	pool, random := new(primePool), rand.NewPCG(1, 1)
	for i := 0; i < poolSize; {
		p := random.Uint64() | fixedBits
		if p%3 != 2 || powMod(2, p-1, p) != 1 || !new(big.Int).SetUint64(p).ProbablyPrime(0) {
			continue // p%3 == 2 keeps the exponent 3 usable
		}
		pool.primes[i], pool.private[i] = p, privateExponent(standardExponent, p)
		i++
	}
	for i, p := range pool.primes {
		for j, q := range pool.primes {
			pool.inverse[i][j] = powMod(q%p, p-2, p)
		}
	}
	return pool
})

// privateExponent returns the inverse of public modulo p-1, or 0 if it has none.
func privateExponent(public int64, p uint64) uint64 {
	inverse := new(big.Int).ModInverse(big.NewInt(public), new(big.Int).SetUint64(p-1))
	if inverse == nil {
		return 0
	}
	return inverse.Uint64()
}

// reduce returns a big-endian number modulo p.
func reduce(number []byte, p uint64) (rest uint64) {
	for ; len(number) > 0; number = number[8:] {
		_, rest = bits.Div64(rest, binary.BigEndian.Uint64(number), p)
	}
	return rest
}

// subMod needs a below p, and b below 2p.
func subMod(a, b, p uint64) uint64 {
	if b >= p {
		b -= p
	}
	difference, borrow := bits.Sub64(a, b, 0)
	return difference + p*borrow
}

// mulMod needs a and b below p.
func mulMod(a, b, p uint64) uint64 {
	high, low := bits.Mul64(a, b)
	_, rest := bits.Div64(high, low, p)
	return rest
}

func powMod(base, exponent, p uint64) uint64 {
	result := uint64(1)
	for ; exponent > 0; exponent >>= 1 {
		// Multiplying always is quicker than a branch that cannot be predicted.
		factor := 1 + (base-1)*(exponent&1)
		result, base = mulMod(result, factor, p), mulMod(base, base, p)
	}
	return result
}
