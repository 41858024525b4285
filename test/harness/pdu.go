package harness

import (
	"encoding/binary"
	"fmt"
	"io"
	"net/netip"
)

// The types of RFC 8210 section 5.
const (
	SerialNotify  = 0
	SerialQuery   = 1
	ResetQuery    = 2
	CacheResponse = 3
	IPv4Prefix    = 4
	IPv6Prefix    = 6
	EndOfData     = 7
	CacheReset    = 8
	ErrorReport   = 10
)

const headerSize, maxPDUSize = 8, 1 << 16

// A PDU is one RTR message, header included.
type PDU []byte

// ReadPDU returns the next message. It panics on an impossible length, which
// must not pass for a lost connection.
func ReadPDU(r io.Reader) (PDU, error) {
	p := make(PDU, headerSize, 32)
	if _, err := io.ReadFull(r, p); err != nil {
		return nil, err
	}
	size := binary.BigEndian.Uint32(p[4:])
	if size < headerSize || size > maxPDUSize {
		panic(fmt.Sprintf("PDU header %x has an impossible length", []byte(p)))
	}
	p = append(p, make(PDU, size-headerSize)...)
	_, err := io.ReadFull(r, p[headerSize:])
	return p, err
}

// Version returns the protocol version.
func (p PDU) Version() byte { return p[0] }

// Type returns the kind of message.
func (p PDU) Type() byte { return p[1] }

// Field returns the header's third field: a session ID or an error code.
func (p PDU) Field() uint16 { return binary.BigEndian.Uint16(p[2:]) }

// Serial returns the serial of an End of Data.
func (p PDU) Serial() uint32 { return binary.BigEndian.Uint32(p[headerSize:]) }

// Prefix decodes an IPv4 or IPv6 Prefix (RFC 8210 sections 5.6 and 5.7).
func (p PDU) Prefix() (v VRP, announced bool) {
	flags, length, maxLength, address, asn := p[8], p[9], p[10], p[12:len(p)-4], p[len(p)-4:]
	addr, _ := netip.AddrFromSlice(address) // of another size, it matches no expected VRP
	return VRP{netip.PrefixFrom(addr, int(length)), maxLength, binary.BigEndian.Uint32(asn)}, flags == 1
}
