package slurm

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/agnivade/levenshtein"
	"github.com/go-json-experiment/json/jsontext"
)

const (
	maxQuoted   = 200 // bytes of a file that one message repeats
	maxMisspelt = 3   // edits between an unknown member and one worth suggesting
)

// A value is a piece of well-formed JSON that knows its line.
type value struct {
	raw  jsontext.Value // nil for a member that is absent
	line int
}

// A lineError is a fault at one line of a file.
type lineError struct {
	line int
	err  error
}

func (e *lineError) Error() string { return e.err.Error() }

func (v value) errorf(format string, args ...any) error {
	return &lineError{v.line, fmt.Errorf(format, args...)}
}

// String returns v on one line, cut to a length that suits a message.
func (v value) String() string {
	s := strings.Join(strings.Fields(string(v.raw)), " ")
	if len(s) > maxQuoted {
		s = s[:maxQuoted] + "..."
	}
	return strings.ToValidUTF8(s, "?")
}

// text returns the content of a string.
func (v value) text() string {
	b, _ := jsontext.AppendUnquote(nil, v.raw) // fails only for invalid UTF-8, which it replaces
	return string(b)
}

func newDecoder(data []byte) *jsontext.Decoder {
	// A comment in a legacy code page is no reason to refuse a file, and object reports duplicates itself.
	return jsontext.NewDecoder(bytes.NewBuffer(data), jsontext.AllowInvalidUTF8(true), jsontext.AllowDuplicateNames(true))
}

// parseJSON checks that data is exactly one JSON value.
func parseJSON(data []byte) (value, error) {
	at := func(offset int64) value { return value{line: 1 + bytes.Count(data[:offset], []byte("\n"))} }
	dec := newDecoder(data)
	raw, err := dec.ReadValue()
	syntax, isSyntax := errors.AsType[*jsontext.SyntacticError](err)
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF):
		return value{}, at(int64(len(data))).errorf("the file is cut off: its JSON does not end")
	case isSyntax && !utf8.Valid(data):
		return value{}, at(syntax.ByteOffset).errorf("not valid JSON: %w; the file is not UTF-8, so save it as that", syntax.Err)
	case isSyntax:
		return value{}, at(syntax.ByteOffset).errorf("not valid JSON: %w", syntax.Err)
	case err != nil:
		return value{}, at(0).errorf("the file is empty")
	}
	end := dec.InputOffset()
	if rest := bytes.TrimSpace(data[end:]); len(rest) > 0 {
		return value{}, at(end).errorf("more text follows the JSON that ends here: %.20q", rest)
	}
	return value{raw, at(end - int64(len(raw))).line}, nil
}

// children returns the elements of an array, or the names and values of an object in turn.
func (v value) children() []value {
	var all []value
	dec := newDecoder(v.raw)
	line, counted := v.line, 0
	for _, err := dec.ReadToken(); err == nil; {
		var raw jsontext.Value
		if raw, err = dec.ReadValue(); err == nil { // the only error is the closing bracket
			end := int(dec.InputOffset())
			start := end - len(raw)
			line += bytes.Count(v.raw[counted:start], []byte("\n"))
			counted = start
			all = append(all, value{v.raw[start:end], line})
		}
	}
	return all
}

// oldNames gives, in lower case, the member names of earlier ASPA drafts.
var oldNames = map[string]string{
	"customer_asid": "customerAsn", "customerasid": "customerAsn",
	"provider_set": "providerAsns", "providerset": "providerAsns",
}

// object returns the members of v. Strict mode knows only the given names,
// and needs the first required of them. Lax mode needs none, folds case, and
// drops members that are unknown or null.
func (m Mode) object(v value, required int, names ...string) (map[string]value, error) {
	members := make(map[string]value, len(names))
	if m == Lax && v.raw == nil {
		return members, nil
	}
	if v.raw.Kind() != '{' {
		return nil, v.errorf("%v is not an object", v)
	}
	for pair := range slices.Chunk(v.children(), 2) {
		written := pair[0].text()
		name, known := meant(written, names)
		switch _, repeated := members[name]; {
		case m == Strict && (!known || name != written):
			return nil, pair[0].errorf("RFC 8416 section 3.1: unknown member %v; %s", pair[0], suggest(name, names))
		case !known || m == Lax && pair[1].raw.Kind() == 'n':
		case repeated:
			return nil, pair[0].errorf("the member %q appears twice", name)
		default:
			members[name] = pair[1]
		}
	}
	for _, name := range names[:required] {
		if _, ok := members[name]; !ok && m == Strict {
			return nil, v.errorf("RFC 8416 section 3.2: the member %q is missing; it is needed even if empty", name)
		}
	}
	return members, nil
}

// meant returns the one of names that written stands for, or else written.
func meant(written string, names []string) (name string, known bool) {
	trimmed := strings.TrimSpace(written)
	for _, name := range names {
		if strings.EqualFold(name, trimmed) || oldNames[strings.ToLower(trimmed)] == name {
			return name, true
		}
	}
	return written, false
}

func suggest(written string, names []string) string {
	for _, name := range names {
		if len(written) <= maxQuoted && levenshtein.ComputeDistance(written, name) <= min(maxMisspelt, len(name)/3) {
			return fmt.Sprintf("did you mean %q?", name)
		}
	}
	return "the members here are " + strings.Join(names, ", ")
}
