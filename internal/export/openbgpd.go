package export

import (
	"slices"

	"github.com/roa-rtr/roa-rtr/internal/canonical"
)

// writeOpenBGPD writes the sets that bgpd.conf includes.
func writeOpenBGPD(o *output, t *canonical.Table, m Meta) {
	writeConfigHeader(o, t, m)
	o.raw("roa-set {\n")
	for e := range records(o, t.All(), "") {
		o.raw("\t").prefix(e.Prefix())
		if e.MaxLength() > e.Bits() {
			o.raw(" maxlen ").int(e.MaxLength())
		}
		o.raw(" source-as ").uint(e.ASN()).expires(" expires ", e.Expires).raw("\n")
	}
	o.raw("}\n")

	if aspas := m.configASPAs(t); len(aspas) > 0 {
		o.raw("\naspa-set {\n")
		for a := range records(o, slices.Values(aspas), "") {
			o.raw("\tcustomer-as ").uint(a.Customer).expires(" expires ", a.Expires)
			o.raw(" provider-as { ").asns(a.Providers, ", ").raw(" }\n")
		}
		o.raw("}\n")
	}
}
