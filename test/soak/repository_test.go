package soak

import (
	"fmt"
	"io"
	"log"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"path"
	"sync/atomic"
	"testing"

	"github.com/roa-rtr/roa-rtr/internal/forge"
	"github.com/roa-rtr/roa-rtr/test/harness"
)

const (
	casPerRepository = 6
	roasPerCA        = 20
	stepsPerFault    = 20
	maxOutageSteps   = 8
)

// An outage is a way for an RRDP server to fail.
type outage int32

const (
	none        outage = iota
	unavailable        // answers 503
	hangingUp          // closes without an answer
	cuttingOff         // sends the notification, but half of any delta or snapshot
	outages
)

// A repository is one anchor with its CAs, on an RRDP server of its own.
type repository struct {
	index  int
	rand   *rand.Rand
	ledger *ledger

	forge   *forge.Repository
	rrdp    *forge.RRDP
	edition uint32
	marker  *forge.Object
	members []*member

	outage    atomic.Int32
	outageFor int // steps
}

type member struct {
	*forge.CA
	roas [roasPerCA]*forge.Object
}

// newRepositories also returns the flags that make a server fetch them, and nothing else.
func newRepositories(t *testing.T, source *rand.Rand, l *ledger) (repos []*repository, flags []string) {
	tals, certificate := t.TempDir(), forge.NewTLS()
	for i := range repositories {
		r := &repository{index: i, rand: source, ledger: l}
		server := httptest.NewUnstartedServer(r)
		server.TLS, server.Config.ErrorLog = certificate.Server, log.New(io.Discard, "", 0)
		address := server.Listener.Addr().String()
		r.populate(forge.Host{Rsync: "rsync://" + address + "/repo/", Notify: "https://" + address + "/notification.xml"})
		server.StartTLS()
		t.Cleanup(server.Close)
		if err := r.forge.WriteTALs(tals); err != nil {
			t.Fatal(err)
		}
		repos = append(repos, r)
	}
	ca := harness.WriteFile(t, t.TempDir(), "ca.pem", string(certificate.PEM))
	return repos, []string{"--tal", tals, "--tls-ca", ca, "--allow-private-hosts", "--rsync=false"}
}

func (r *repository) populate(host forge.Host) {
	r.forge, r.rrdp = forge.New(forge.Config{Seed: r.rand.Uint64(), Host: host}), forge.NewRRDP(host.Notify)
	anchor := r.forge.AddAnchor(forge.CASpec{Name: fmt.Sprint("anchor", r.index)})
	r.marker = anchor.AddROA(0, marker(r.index).String())
	for i := range casPerRepository {
		parent := anchor
		if i%2 == 1 {
			parent = r.members[i-1].CA
		}
		m := &member{CA: parent.AddCA(forge.CASpec{Resources: forge.Everything()})}
		for j := range m.roas {
			m.roas[j] = m.Add(forge.Spec{Payload: r.randomROA()})
		}
		r.members = append(r.members, m)
	}
	r.publish()
}

// randomROA draws from so few VRPs that ROAs, CAs and anchors often share one.
func (r *repository) randomROA() forge.ROA {
	v4 := netip.AddrFrom4([4]byte{10, byte(r.rand.IntN(256))})
	v6 := netip.AddrFrom16([16]byte{0x20, 0x01, 0x0d, 0xb8, byte(r.rand.IntN(256))})
	return forge.ROA{
		ASN:      64496 + r.rand.Uint32N(4),
		Prefixes: forge.Prefixes(fmt.Sprintf("%v/16-%d", v4, 17+r.rand.IntN(2)), fmt.Sprintf("%v/40", v6)),
	}
}

// change publishes a new edition. Repairs outweigh damage, so the table keeps its size.
func (r *repository) change() {
	m := r.members[r.rand.IntN(len(r.members))]
	switch r.rand.IntN(24) {
	case 0:
		m.Certificate().Revoke()
	case 1:
		m.SetResources(forge.Holding("10.0.0.0/9", "2001:db8::/32"))
	case 2:
		m.RollKey()
	case 3, 4, 5, 6, 7, 8:
		m.SetResources(forge.Everything())
	}
	for range r.rand.IntN(4) {
		switch roa := m.roas[r.rand.IntN(roasPerCA)]; r.rand.IntN(8) {
		case 0:
			roa.Revoke()
		case 1:
			roa.Remove()
		case 2:
			roa.Reissue(nil)
		default:
			roa.Reissue(func(s *forge.Spec) { s.Payload = r.randomROA() })
		}
	}
	r.publish()
}

func (r *repository) publish() {
	r.edition++
	r.marker.Reissue(func(s *forge.Spec) {
		s.Payload = forge.ROA{ASN: r.edition, Prefixes: []forge.Prefix{{Prefix: marker(r.index)}}}
	})
	changes := r.forge.Publish()
	r.ledger.publish(r.index, r.edition, harness.Expected(r.forge))
	r.rrdp.Apply(changes)
}

// disturb now and then begins or ends an outage, or sends clients to the
// snapshot. It reports whether a fault began.
func (r *repository) disturb() bool {
	if r.outageFor > 0 {
		if r.outageFor--; r.outageFor == 0 {
			r.mend()
		}
		return false
	}
	switch r.rand.IntN(4 * stepsPerFault) {
	case 0:
		r.rrdp.ResetSession()
	case 1:
		r.rrdp.DropDeltas()
	case 2, 3:
		r.outage.Store(1 + r.rand.Int32N(int32(outages)-1))
		r.outageFor = 1 + r.rand.IntN(maxOutageSteps)
	default:
		return false
	}
	return true
}

func (r *repository) mend() {
	r.outage.Store(int32(none))
	r.outageFor = 0
}

func (r *repository) ServeHTTP(w http.ResponseWriter, request *http.Request) {
	switch o := outage(r.outage.Load()); {
	case o == unavailable:
		w.WriteHeader(http.StatusServiceUnavailable)
	case o == hangingUp:
		panic(http.ErrAbortHandler)
	case o == cuttingOff && path.Base(request.URL.Path) != "notification.xml":
		whole := httptest.NewRecorder()
		request.Header.Del("Accept-Encoding")
		r.rrdp.ServeHTTP(whole, request)
		_, _ = w.Write(whole.Body.Bytes()[:whole.Body.Len()/2]) // the client may be dead
	default:
		r.rrdp.ServeHTTP(w, request)
	}
}
