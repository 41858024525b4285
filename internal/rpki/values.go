package rpki

import (
	"bytes"
	"fmt"
	"math/big"
)

// Hash is a SHA-256 digest.
type Hash [32]byte

func (h Hash) String() string { return fmt.Sprintf("%x", h[:]) }

// KeyID is the SHA-1 digest that names a public key (RFC 6487 section 4.8.2).
type KeyID [20]byte

func (k KeyID) String() string { return fmt.Sprintf("%X", k[:]) }

// Serial is a certificate's serial number, a CRL number or a manifest number:
// big-endian, with zeros on the left.
type Serial [20]byte

// Compare returns -1, 0 or 1 as s is less than, equal to or greater than t.
func (s Serial) Compare(t Serial) int { return bytes.Compare(s[:], t[:]) }

// String returns the number in decimal.
func (s Serial) String() string { return new(big.Int).SetBytes(s[:]).String() }
