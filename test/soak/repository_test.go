package soak

import (
	"io"
	"log"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"path"
	"sync/atomic"
	"testing"

	"github.com/roa-rtr/roa-rtr/internal/forge"
	"github.com/roa-rtr/roa-rtr/test/harness"
)

const (
	stepsPerFault  = 20
	maxOutageSteps = 8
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
	points  []*point // the anchor's first

	outage    atomic.Int32
	outageFor int // steps
}

// newRepositories also returns the flags that make a server fetch them, and nothing else.
func newRepositories(t *testing.T, source *rand.Rand, l *ledger) (repos []*repository, flags []string) {
	tals, certificate := t.TempDir(), forge.NewTLS()
	for i := range repositories {
		r := &repository{index: i, rand: source, ledger: l}
		server := httptest.NewUnstartedServer(r)
		server.TLS, server.Config.ErrorLog = certificate.Server, log.New(io.Discard, "", 0)
		address := server.Listener.Addr().String()
		host := forge.Host{Rsync: "rsync://" + address + "/repo/", Notify: "https://" + address + "/notification.xml"}
		r.forge, r.rrdp = forge.New(forge.Config{Seed: source.Uint64(), Host: host}), forge.NewRRDP(host.Notify)
		r.plant()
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
