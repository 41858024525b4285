package rtr

import (
	"fmt"
	"io"
)

// hidden is what a Secret shows in its place.
const hidden = "[secret]"

// A Secret is a password or key that fmt, slog and JSON never show. The zero
// Secret is the empty one.
type Secret struct {
	// Behind a pointer, because fmt calls no method of a value that it finds
	// in an unexported field: it then prints an address.
	text *string
}

// NewSecret wraps text.
func NewSecret(text string) Secret {
	if text == "" {
		return Secret{}
	}
	return Secret{&text}
}

// Reveal returns the text, for the code that authenticates with it.
func (s Secret) Reveal() string {
	if s.text == nil {
		return ""
	}
	return *s.text
}

// IsZero reports whether s is empty.
func (s Secret) IsZero() bool { return s.text == nil }

// Format hides s from every verb.
func (Secret) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, hidden) }

// MarshalText hides s from encoders and logs.
func (Secret) MarshalText() ([]byte, error) { return []byte(hidden), nil }
