package rtr

import (
	"fmt"
	"slices"
	"strings"

	"golang.org/x/crypto/cryptobyte"
)

// maxReportPart bounds the quoted PDU and the text of an Error Report, in
// bytes. BIRD 2.0 cannot read a PDU of more than 848.
const maxReportPart = 256

// An ErrorCode is the kind of an Error Report.
type ErrorCode uint16

// The codes of 8210bis section 12. Version 0 ends at 7, and version 1 at 8.
const (
	CorruptData ErrorCode = iota
	InternalError
	NoData
	InvalidRequest
	UnsupportedVersion
	UnsupportedType
	UnknownWithdrawal
	DuplicateAnnouncement
	UnexpectedVersion
	ProviderListError
	TransportError
	OrderingError
	CacheRestart
	CacheShutdown

	// UnknownCode stands for every code that no version defines.
	UnknownCode
)

var codeNames = [...]string{
	CorruptData:           "Corrupt Data",
	InternalError:         "Internal Error",
	NoData:                "No Data Available",
	InvalidRequest:        "Invalid Request",
	UnsupportedVersion:    "Unsupported Protocol Version",
	UnsupportedType:       "Unsupported PDU Type",
	UnknownWithdrawal:     "Withdrawal of Unknown Record",
	DuplicateAnnouncement: "Duplicate Announcement Received",
	UnexpectedVersion:     "Unexpected Protocol Version",
	ProviderListError:     "ASPA Provider List Error",
	TransportError:        "Transport Error",
	OrderingError:         "Ordering Error",
	CacheRestart:          "Cache Restart",
	CacheShutdown:         "Cache Shutdown",
	UnknownCode:           "Unknown",
}

// String returns the code's name in the specification.
func (c ErrorCode) String() string { return codeNames[min(c, UnknownCode)] }

// In returns c, or the nearest code that version v defines.
func (c ErrorCode) In(v Version) ErrorCode {
	switch {
	case c == UnexpectedVersion && v == Version0:
		return UnsupportedVersion
	case c > UnexpectedVersion && v < Version2, c >= UnknownCode:
		return CorruptData
	}
	return c
}

// A Report is the content of an Error Report: one that a peer sent, or one that it has earned.
type Report struct {
	Code ErrorCode
	PDU  PDU    // the start of the PDU at fault; may be empty
	Text string // a peer's text is any bytes at all
}

// Reportf returns a report that quotes a copy of p.
func Reportf(code ErrorCode, p PDU, format string, args ...any) *Report {
	return &Report{Code: code, PDU: slices.Clone(p[:min(len(p), maxReportPart)]), Text: fmt.Sprintf(format, args...)}
}

// Error returns one line, which is safe to print whatever the text holds.
func (r *Report) Error() string {
	line := fmt.Sprintf("error %d (%v)", r.Code, r.Code)
	if r.Text != "" {
		line += fmt.Sprintf(": %q", r.Text)
	}
	return line
}

// Encode returns r as an Error Report that is legal in version v.
func (r *Report) Encode(v Version) PDU {
	quoted := r.PDU[:min(len(r.PDU), maxReportPart)]
	text := strings.ToValidUTF8(r.Text[:min(len(r.Text), maxReportPart)], "")
	b := appendHeader(nil, v, ErrorReport, uint16(r.Code.In(v)), errorMinLength+len(quoted)+len(text))
	b = append(be.AppendUint32(b, uint32(len(quoted))), quoted...)
	return append(be.AppendUint32(b, uint32(len(text))), text...)
}

// Report decodes an Error Report. A malformed one may not be answered (8210bis
// section 5.11), so it only yields its code, with a text that says so.
func (p PDU) Report() *Report {
	var (
		body         = cryptobyte.String(p[headerLength:])
		quoted, text []byte
		n            uint32
	)
	code := ErrorCode(p.field())
	if !body.ReadUint32(&n) || !body.ReadBytes(&quoted, int(n)) ||
		!body.ReadUint32(&n) || !body.ReadBytes(&text, int(n)) || !body.Empty() {
		return Reportf(code, nil, "the lengths in this Error Report do not add up")
	}
	// Peers written in C end their text with a NUL.
	return Reportf(code, quoted, "%s", strings.TrimRight(string(text[:min(len(text), maxReportPart)]), "\x00"))
}
