package canonical

import (
	"strings"
	"sync"
	"sync/atomic"
)

// Feeds and SLURM files choose anchor names freely, so their number and length are bounded.
const (
	maxAnchors    = 4096
	maxAnchorName = 128 // bytes
)

// otherAnchor stands for every name beyond maxAnchors.
const otherAnchor Anchor = 1

// An Anchor is the name of a trust anchor, interned for the life of the
// process so that entries hold no pointer. The zero Anchor is the empty name.
// The number means nothing to another process: store the name.
type Anchor uint16

var anchors = newAnchorNames()

type anchorNames struct {
	names atomic.Pointer[[]string] // indexed by Anchor; only ever appended to

	mu  sync.Mutex
	ids map[string]Anchor
}

func newAnchorNames() *anchorNames {
	a := &anchorNames{ids: map[string]Anchor{"": 0, "other": otherAnchor}}
	a.names.Store(&[]string{"", "other"})
	return a
}

// AnchorNamed returns the Anchor of that name, cut to 128 bytes. Once 4,096
// names are known, a new one becomes "other".
func AnchorNamed(name string) Anchor { return anchors.intern(name) }

func (a *anchorNames) intern(name string) Anchor {
	name = strings.ToValidUTF8(name[:min(len(name), maxAnchorName)], "")
	a.mu.Lock()
	defer a.mu.Unlock()
	if id, ok := a.ids[name]; ok {
		return id
	}
	if len(a.ids) == maxAnchors {
		return otherAnchor
	}
	id := Anchor(len(a.ids))
	names := append(*a.names.Load(), strings.Clone(name))
	a.ids[names[id]] = id
	a.names.Store(&names)
	return id
}

// String returns the anchor's name.
func (a Anchor) String() string { return (*anchors.names.Load())[a] }
