package feed

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/roa-rtr/roa-rtr/internal/canonical"
)

func fieldError(field string, value []byte, want string) error {
	if len(value) == 0 {
		return fmt.Errorf("the %s is missing", field)
	}
	return fmt.Errorf("the %s %s is not %s", field, quote(value), want)
}

func parsePrefix(b []byte) (netip.Prefix, error) {
	prefix, err := netip.ParsePrefix(string(b))
	if err != nil {
		return prefix, fieldError("prefix", b, "an address and a length")
	}
	return prefix, nil
}

// parseMaxLength also reads 24.0, as a spreadsheet may write it. It does not
// take a missing length for that of the prefix: had the producer only called
// it something else, longer routes would turn invalid.
func parseMaxLength(b []byte) (int, error) {
	n, err := strconv.ParseFloat(string(b), 64)
	if err != nil || n != float64(int16(n)) {
		return 0, fieldError("maximum length", b, "a prefix length")
	}
	return int(n), nil
}

func parseASN(b []byte) (uint32, error) {
	asn, err := canonical.ParseASN(string(b))
	if err != nil {
		return 0, fieldError("AS", b, "a number from 0 to 4294967295")
	}
	return asn, nil
}

// parseTime reads seconds since 1970, or RFC 3339, whose offset may lack its colon.
func parseTime(field string, b []byte) (time.Time, error) {
	whole, fraction, _ := bytes.Cut(b, []byte("."))
	if seconds, err := strconv.ParseUint(string(whole), 10, 48); err == nil && len(bytes.Trim(fraction, "0123456789")) == 0 {
		return time.Unix(int64(seconds), 0), nil
	}
	written := strings.ToUpper(strings.Replace(string(b), " ", "T", 1))
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05Z0700"} {
		if t, err := time.Parse(layout, written); err == nil {
			return t, nil
		}
	}
	return time.Time{}, fieldError(field, b, "seconds since 1970 or a time such as 2030-01-01T00:00:00Z")
}

// parsePublicKey returns the DER of a P-256 key in either base64 alphabet.
func parsePublicKey(b []byte) (string, error) {
	standard := strings.NewReplacer("-", "+", "_", "/", "=", "").Replace(string(b))
	der, err := base64.RawStdEncoding.DecodeString(standard)
	if err != nil {
		return "", fieldError("public key", b, "base64")
	}
	spki, ok := canonical.RouterSPKI(der)
	if !ok {
		return "", fieldError("public key", b, "a P-256 key (RFC 8608 section 3.1)")
	}
	return spki, nil
}
