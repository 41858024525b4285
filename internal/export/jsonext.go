package export

import (
	"cmp"
	"slices"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/roa-rtr/roa-rtr/internal/canonical"
)

const typeException = "exception"

// writeJSONExt writes Routinator's extended shape, which lists every object behind a VRP.
func writeJSONExt(o *output, t *canonical.Table, m Meta) {
	o.raw("{\n  \"metadata\": {\n    \"generated\": ").seconds(m.BuildTime)
	o.raw(",\n    \"generatedTime\": \"").time(m.BuildTime).raw("\"\n  },\n  \"roas\": [")
	for group := range records(o, t.Groups(), ",") {
		v := group[0].VRP
		o.raw("\n    { \"asn\": \"AS").uint(v.ASN()).raw(`", "prefix": "`).prefix(v.Prefix())
		o.raw(`", "maxLength": `).int(v.MaxLength()).raw(`, "source": [ `)
		for i, e := range group {
			if i > 0 {
				o.raw(", ")
			}
			o.source(m.source(e, "roa"), e.Anchor)
		}
		o.raw(" ] }")
	}

	o.raw("\n  ],\n  \"routerKeys\": [")
	for k := range records(o, slices.Values(t.RouterKeys()), ",") {
		o.raw("\n    { \"asn\": \"AS").uint(k.ASN).raw(`", "SKI": `).text(hexSKI(k)).raw(`, "routerPublicKey": `).text(urlSafeSPKI(k))
		o.raw(`, "source": [ `).source(m.objectSource(k.Provenance, "cer"), k.Anchor).raw(" ] }")
	}

	o.raw("\n  ],\n  \"aspas\": [")
	for a := range records(o, slices.Values(t.ASPAs()), ",") {
		o.raw("\n    { \"customer\": \"AS").uint(a.Customer).raw(`", "providers": ["AS`).asns(a.Providers, `", "AS`)
		o.raw(`"], "source": [ `).source(m.objectSource(a.Provenance, "aspa"), a.Anchor).raw(" ] }")
	}
	o.raw("\n  ]\n}\n")
}

// source returns what is known about e, which objects of that type yield.
func (m Meta) source(e canonical.Entry, objectType string) (s Source) {
	if m.Describe != nil {
		if described, ok := m.Describe(e); ok {
			s = described
		}
	}
	if e.Source == canonical.FromSLURM {
		objectType = typeException
	}
	s.Type = cmp.Or(s.Type, objectType)
	return s
}

// objectSource is source for a router key or an ASPA.
func (m Meta) objectSource(p canonical.Provenance, objectType string) Source {
	if p.Source == canonical.FromSLURM {
		return Source{Type: typeException} // Describe could find the rule only by a VRP
	}
	s := m.source(canonical.Entry{Provenance: p}, objectType)
	s.Type = objectType
	return s
}

func (o *output) source(s Source, anchor canonical.Anchor) *output {
	o.raw(`{ "type": `).stringOrNull(s.Type)
	if s.Type == typeException {
		o.raw(`, "path": `).stringOrNull(s.URI)
		if s.Comment != "" {
			o.raw(`, "comment": `).stringOrNull(s.Comment)
		}
		return o.raw(" }")
	}
	o.raw(`, "uri": `).stringOrNull(s.URI).raw(`, "tal": `).anchor(anchor)
	o.validity("validity", s.NotBefore, s.NotAfter)
	o.validity("chainValidity", s.ChainNotBefore, s.ChainNotAfter)
	if !s.Stale.IsZero() {
		o.raw(`, "stale": "`).time(s.Stale).raw(`"`)
	}
	return o.raw(" }")
}

func (o *output) validity(name string, notBefore, notAfter time.Time) {
	if !notAfter.IsZero() {
		o.raw(`, "`).raw(name).raw(`": { "notBefore": "`).time(notBefore).raw(`", "notAfter": "`).time(notAfter).raw(`" }`)
	}
}

func (o *output) stringOrNull(s string) *output {
	if s == "" {
		return o.raw("null")
	}
	o.buf, _ = jsontext.AppendQuote(o.buf, s) // as in quoteJSON
	return o
}
