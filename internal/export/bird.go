package export

import (
	"slices"

	"github.com/roa-rtr/roa-rtr/internal/canonical"
)

// writeBIRD writes static protocols for BIRD 2 and 3, under rpki-client's names.
func writeBIRD(o *output, t *canonical.Table, m Meta) {
	const (
		open4 = "\nprotocol static {\n\troa4 { table ROAS4; };\n"
		open6 = "}\n\nprotocol static {\n\troa6 { table ROAS6; };\n"
	)
	aspas := m.configASPAs(t)
	writeConfigHeader(o, t, m)
	o.raw("define force_roa_table_update = ").seconds(m.BuildTime).raw(";\n\nroa4 table ROAS4;\nroa6 table ROAS6;\n")
	if len(aspas) > 0 {
		o.raw("aspa table ASPAS;\n")
	}

	o.raw(open4)
	pending := open6
	for e := range records(o, t.All(), "") {
		if e.Is6() {
			o.raw(pending)
			pending = ""
		}
		o.raw("\troute ").prefix(e.Prefix()).raw(" max ").int(e.MaxLength()).raw(" as ").uint(e.ASN()).raw(";\n")
	}
	o.raw(pending).raw("}\n")

	if len(aspas) > 0 {
		o.raw("\nprotocol static {\n\taspa { table ASPAS; };\n")
		for a := range records(o, slices.Values(aspas), "") {
			o.raw("\troute aspa ").uint(a.Customer).raw(" providers ").asns(a.Providers, ", ").raw(";\n")
		}
		o.raw("}\n")
	}
}

// writeConfigHeader writes the comment that opens a router's configuration.
func writeConfigHeader(o *output, t *canonical.Table, m Meta) {
	o.raw("# Written by roa-rtr from the data of ").time(m.BuildTime)
	o.raw("\n# VRPs: ").int(t.Len()).raw(", ASPAs: ").int(len(m.configASPAs(t))).raw("\n\n")
}
