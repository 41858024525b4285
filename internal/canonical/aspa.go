package canonical

import (
	"cmp"
	"slices"
)

// MaxProviders is the most providers that one customer may have. A customer
// with more is left out of a table: a shortened list would make good paths invalid.
const MaxProviders = 10_000

// An ASPA lists the providers of a customer AS. In a table they are ascending,
// distinct and at least one, and AS 0 stands only alone
// (draft-ietf-sidrops-8210bis-26 section 5.12).
type ASPA struct {
	Customer  uint32
	Providers []uint32
	Provenance
}

func (a ASPA) identical(b ASPA) bool {
	return a.Customer == b.Customer && a.Provenance == b.Provenance && slices.Equal(a.Providers, b.Providers)
}

// canonicalASPAs unites the ASPAs of each customer. The union lasts as long as
// its shortest-lived part. It reorders aspas, but leaves their providers alone.
func canonicalASPAs(aspas []ASPA) []ASPA {
	slices.SortFunc(aspas, func(a, b ASPA) int {
		return cmp.Or(cmp.Compare(a.Customer, b.Customer), compareProvenance(b.Provenance, a.Provenance))
	})
	var united []ASPA
	for len(aspas) > 0 {
		sum := ASPA{Customer: aspas[0].Customer, Provenance: aspas[0].Provenance}
		for ; len(aspas) > 0 && aspas[0].Customer == sum.Customer; aspas = aspas[1:] {
			sum.Providers = append(sum.Providers, aspas[0].Providers...)
		}
		slices.Sort(sum.Providers)
		sum.Providers = slices.Compact(sum.Providers)
		if len(sum.Providers) > 1 && sum.Providers[0] == 0 {
			sum.Providers = sum.Providers[1:]
		}
		if n := len(sum.Providers); n > 0 && n <= MaxProviders {
			united = append(united, sum)
		}
	}
	return united
}
