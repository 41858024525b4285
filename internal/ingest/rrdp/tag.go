package rrdp

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

// tag is a start tag in the RRDP namespace.
type tag struct {
	name      string // without its prefix
	qualified string // as written
	empty     bool   // <name/>
	attrs     []attribute
	spaces    []attribute // the namespaces that it declares
}

type attribute struct{ name, value string }

func (s *scanner) startTag() (tag, error) {
	raw, err := s.readTag()
	if err != nil {
		return tag{}, err
	}
	t, err := parseTag(string(raw[1 : len(raw)-1]))
	if err != nil {
		return tag{}, err
	}
	declaration := "xmlns"
	t.name = t.qualified
	if prefix, name, ok := strings.Cut(t.qualified, ":"); ok {
		declaration, t.name = "xmlns:"+prefix, name
	}
	space, ok := find(t.spaces, declaration)
	if !ok {
		space, _ = find(s.root.spaces, declaration)
	}
	if space != namespace {
		return tag{}, fmt.Errorf("RFC 8182 section 3.5: element %.40q is in the namespace %.60q, not RRDP's", t.qualified, space)
	}
	return t, nil
}

// readTag reads up to and including the first ">" that is not within a value.
func (s *scanner) readTag() ([]byte, error) {
	var quote byte
	for n := 0; ; {
		window, _ := s.r.Peek(s.r.Buffered())
		for ; n < len(window); n++ {
			switch c := window[n]; {
			case quote != 0:
				if c == quote {
					quote = 0
				}
			case c == '"' || c == '\'':
				quote = c
			case c == '>':
				s.skip(n + 1)
				return window[:n+1], nil
			}
		}
		if _, err := s.r.Peek(n + 1); err != nil {
			return nil, cutShort(err)
		}
	}
}

// parseTag parses what stands between "<" and ">".
func parseTag(text string) (tag, error) {
	var t tag
	rest, empty := strings.CutSuffix(text, "/")
	t.empty = empty
	t.qualified, rest = cutName(rest)
	for t.qualified != "" {
		trimmed := strings.TrimLeft(rest, whitespace)
		if trimmed == "" {
			return t, nil
		}
		a, after, ok := cutAttribute(trimmed)
		if !ok || len(trimmed) == len(rest) {
			break
		}
		if err := t.add(a); err != nil {
			return tag{}, err
		}
		rest = after
	}
	return tag{}, fmt.Errorf("malformed XML: bad tag %.80q", text)
}

func (t *tag) add(a attribute) (err error) {
	list := &t.attrs
	if a.name == "xmlns" || strings.HasPrefix(a.name, "xmlns:") {
		list = &t.spaces
	}
	if _, twice := find(*list, a.name); twice {
		return fmt.Errorf("malformed XML: the attribute %.40q repeats", a.name)
	}
	if len(*list) == maxAttributes {
		return fmt.Errorf("element %.40q exceeds the limit of %d attributes", t.qualified, maxAttributes)
	}
	a.value, err = unescape(normalize(a.value))
	*list = append(*list, a)
	return err
}

// cutName splits off an XML name with at most one prefix, or nothing.
func cutName(text string) (name, rest string) {
	start := 0 // of the prefix, then of the local part
	n := 0
	for ; n < len(text); n++ {
		c := text[n]
		letter := 'a' <= c|0x20 && c|0x20 <= 'z' || c == '_'
		inner := '0' <= c && c <= '9' || c == '-' || c == '.'
		if c == ':' && start == 0 && n > 0 {
			start = n + 1
		} else if !letter && (!inner || n == start) {
			break
		}
	}
	if n == start {
		return "", text
	}
	return text[:n], text[n:]
}

func cutAttribute(text string) (a attribute, rest string, ok bool) {
	a.name, rest = cutName(text)
	rest, ok = strings.CutPrefix(strings.TrimLeft(rest, whitespace), "=")
	rest = strings.TrimLeft(rest, whitespace)
	if !ok || a.name == "" || rest == "" || rest[0] != '"' && rest[0] != '\'' {
		return a, "", false
	}
	a.value, rest, ok = strings.Cut(rest[1:], rest[:1])
	for i := range len(a.value) {
		ok = ok && isText(a.value[i]) && a.value[i] != '<'
	}
	return a, rest, ok
}

func find(list []attribute, name string) (string, bool) {
	for _, a := range list {
		if a.name == name {
			return a.value, true
		}
	}
	return "", false
}

// is checks that t has this name and exactly these attributes.
func (t tag) is(name string, attrs ...string) error {
	if t.name != name {
		return fmt.Errorf("RFC 8182 section 3.5.4: element %.40q where %q belongs", t.name, name)
	}
	for _, a := range t.attrs {
		if !slices.Contains(attrs, a.name) {
			return fmt.Errorf("RFC 8182 section 3.5.4: %s has the unknown attribute %.40q", name, a.name)
		}
	}
	for _, want := range attrs {
		if _, ok := find(t.attrs, want); !ok {
			return fmt.Errorf("RFC 8182 section 3.5.4: %s lacks the attribute %q", name, want)
		}
	}
	return nil
}

// get returns the value of an attribute, without surrounding white space.
func (t tag) get(name string) string {
	value, _ := find(t.attrs, name)
	return strings.Trim(value, whitespace)
}

var spaces = strings.NewReplacer("\r\n", " ", "\r", " ", "\n", " ", "\t", " ")

// normalize makes a space of each line end and tab in a value (XML 1.0 sections 2.11 and 3.3.3).
func normalize(value string) string {
	if !strings.ContainsAny(value, "\r\n\t") {
		return value
	}
	return spaces.Replace(value)
}

var entities = map[string]rune{"lt": '<', "gt": '>', "amp": '&', "apos": '\'', "quot": '"'}

// unescape replaces references. The file is in US-ASCII (RFC 8182 section
// 3.5.1.3), but they may name any character, as one CA's file name might.
func unescape(text string) (string, error) {
	if !strings.Contains(text, "&") {
		return text, nil
	}
	var out strings.Builder
	for {
		plain, rest, found := strings.Cut(text, "&")
		out.WriteString(plain)
		if !found {
			return out.String(), nil
		}
		name, rest, closed := strings.Cut(rest, ";")
		c, ok := referent(name)
		if !ok || !closed {
			return "", fmt.Errorf("malformed XML: unknown reference %.20q", "&"+name)
		}
		out.WriteRune(c)
		text = rest
	}
}

func referent(name string) (rune, bool) {
	digits, numeric := strings.CutPrefix(name, "#")
	if !numeric {
		c, ok := entities[name]
		return c, ok
	}
	base := 10
	if hex, ok := strings.CutPrefix(digits, "x"); ok {
		digits, base = hex, 16
	}
	n, err := strconv.ParseUint(digits, base, 31)
	c := rune(n)
	return c, err == nil && isChar(c)
}

// isChar is the production Char of XML 1.0 section 2.2.
func isChar(c rune) bool {
	if c < utf8.RuneSelf {
		return isText(byte(c))
	}
	return utf8.ValidRune(c) && c != 0xFFFE && c != 0xFFFF
}

func isText(c byte) bool { return ' ' <= c && c < utf8.RuneSelf || isSpace(c) }

func isSpace(c byte) bool { return c == ' ' || c == '\n' || c == '\r' || c == '\t' }
