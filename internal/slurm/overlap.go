package slurm

import (
	"fmt"
	"maps"
	"slices"
)

// checkOverlap finds files whose rules could contradict each other (RFC 8416
// section 4.2). ASPA customers are held to the rule for router keys.
func checkOverlap(files []*File) error {
	if err := checkPrefixOverlap(files); err != nil {
		return err
	}
	for i, a := range files {
		for _, b := range files[i+1:] {
			if err := checkASOverlap(a.name, b.name, a.keyLines, b.keyLines, "router keys"); err != nil {
				return err
			}
			if err := checkASOverlap(a.name, b.name, a.aspaLines, b.aspaLines, "ASPA"); err != nil {
				return err
			}
		}
	}
	return nil
}

func checkPrefixOverlap(files []*File) error {
	type claim struct {
		*Rule
		file int
	}
	var claims []claim
	for i, f := range files {
		for j := range f.rules {
			if f.rules[j].Prefix.IsValid() {
				claims = append(claims, claim{&f.rules[j], i})
			}
		}
	}
	slices.SortStableFunc(claims, func(a, b claim) int { return comparePrefixes(a.Prefix, b.Prefix) })

	// Prefixes are nested or disjoint, so all that lie in an outermost one must come from its file.
	var outer claim
	for _, c := range claims {
		if outer.Rule == nil || !outer.Prefix.Overlaps(c.Prefix) {
			outer = c
		} else if c.file != outer.file {
			return fmt.Errorf("%v overlaps %v; RFC 8416 section 4.2 lets only one file speak of an address", c.Rule, outer.Rule)
		}
	}
	return nil
}

func checkASOverlap(fileA, fileB string, linesA, linesB map[uint32]int, subject string) error {
	for _, asn := range slices.Sorted(maps.Keys(linesB)) {
		if lineA, both := linesA[asn]; both {
			return fmt.Errorf("%s:%d overlaps %s:%d; RFC 8416 section 4.2 lets only one file speak of the %s of AS%d",
				fileB, linesB[asn], fileA, lineA, subject, asn)
		}
	}
	return nil
}
