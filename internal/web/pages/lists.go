package pages

import (
	"cmp"
	"net/http"
	"slices"

	"github.com/roa-rtr/roa-rtr/internal/canonical"
	"github.com/roa-rtr/roa-rtr/internal/history"
	"github.com/roa-rtr/roa-rtr/internal/validate"
	"github.com/roa-rtr/roa-rtr/internal/web/explain"
	"github.com/roa-rtr/roa-rtr/internal/web/view"
)

const expiryHorizon = 30 * day

func (p *Pages) overview(w http.ResponseWriter, r *http.Request) {
	data := struct {
		*view.Status
		Charts                    []chart
		AnchorPage                page[view.Anchor]
		ProblemCount, RoutersLate int
	}{Status: view.StatusOf(p.src, p.build)}
	data.AnchorPage = pageOf(r, slices.Values(data.Anchors))
	if counts := p.src.History().Counts(); len(counts) > 0 {
		data.Charts = []chart{
			chartOf("IPv4", counts, p.src.Now(), func(c history.Count) int { return c.IPv4 }),
			chartOf("IPv6", counts, p.src.Now(), func(c history.Count) int { return c.IPv6 }),
		}
	}
	for _, n := range data.Problems {
		data.ProblemCount += n
	}
	for _, router := range data.Routers {
		if router.State != view.Current {
			data.RoutersLate++
		}
	}
	render(p, w, r, http.StatusOK, overviewTab, "overview.html", data)
}

func (p *Pages) changes(w http.ResponseWriter, r *http.Request) {
	changes, err := explain.Changes(p.src.History(), history.Query{Limit: maxRows})
	if err != nil {
		p.fail(w, r, http.StatusInternalServerError, "The journal cannot be read", err.Error())
		return
	}
	render(p, w, r, http.StatusOK, changesTab, "changes.html", pageOf(r, slices.Values(changes)))
}

func (p *Pages) expiring(w http.ResponseWriter, r *http.Request) {
	var soon []validate.Expiry
	for _, report := range p.src.State().Reports {
		soon = append(soon, report.Expiring(p.src.Now().Add(expiryHorizon), maxRows)...)
	}
	slices.SortStableFunc(soon, func(a, b validate.Expiry) int { return a.NotAfter.Compare(b.NotAfter) })
	render(p, w, r, http.StatusOK, expiringTab, "expiring.html", pageOf(r, slices.Values(soon)))
}

// A folder is a local source of objects.
type folder struct {
	Flag string
	*validate.Report
}

var folderFlags = map[canonical.Source]string{canonical.FromMirror: "--repo-dir", canonical.FromLoose: "--roa-dir"}

func (p *Pages) repositories(w http.ResponseWriter, r *http.Request) {
	status := view.StatusOf(p.src, p.build)
	slices.SortFunc(status.Repositories, func(a, b view.Repository) int {
		return cmp.Or(min(len(b.LastError), 1)-min(len(a.LastError), 1), cmp.Compare(a.URI, b.URI)) // failing ones first
	})
	var folders []folder
	for _, report := range p.src.State().Reports {
		if flag, ok := folderFlags[report.Source]; ok {
			folders = append(folders, folder{flag, report})
		}
	}
	render(p, w, r, http.StatusOK, repositoriesTab, "repositories.html", struct {
		Repositories page[view.Repository]
		Feeds        []view.Feed
		Folders      []folder
	}{pageOf(r, slices.Values(status.Repositories)), status.Feeds, folders})
}

func (p *Pages) routers(w http.ResponseWriter, r *http.Request) {
	status := view.StatusOf(p.src, p.build)
	render(p, w, r, http.StatusOK, routersTab, "routers.html", struct {
		Served  *view.Served
		Routers page[view.Router]
	}{status.Served, pageOf(r, slices.Values(status.Routers))})
}
