package history

import (
	"errors"
	"io/fs"
	"time"

	"github.com/roa-rtr/roa-rtr/internal/canonical"
)

// maxExpiredPercent is how much of a stored table may have expired for the rest
// to be served. Past it, what is left would make good routes invalid.
const maxExpiredPercent = 1

// restore takes up the stored state, as far as it can be trusted.
func (h *History) restore() {
	h.mu.Lock()
	defer h.mu.Unlock()
	stored, sameSources, err := h.file.load()
	if err != nil {
		if !errors.Is(err, fs.ErrNotExist) {
			h.cfg.Log.Warn("the stored table cannot be used, so a new session starts", "file", h.file.path, "error", err)
		}
		return
	}
	if !sameSources {
		h.cfg.Log.Info("the sources have changed, so a new session starts")
		h.state = state{position: stored.leave(stored.table, true), counts: stored.counts}
		h.show(nil)
		return
	}
	if !h.file.resumes(stored.session) {
		h.cfg.Log.Warn("serials were served that could not be stored, so a new session starts")
		stored.position, stored.steps = stored.leave(nil, false).own(h.cfg.FirstSerial), nil
	}
	h.state = stored

	table := stored.table.Unexpired(canonical.TimeOf(h.cfg.Now()))
	if expired := payloads(stored.table) - payloads(table); expired*100 > payloads(stored.table)*maxExpiredPercent {
		h.cfg.Log.Warn("too much of the stored table has expired; routers get No Data until the first refresh ends",
			"expired", expired, "stored", payloads(stored.table))
		h.show(nil)
		return
	}
	h.restored = true
	h.publish(Update{Table: table, Refreshed: stored.refreshed, Cause: expiredWhileStopped})
}

func payloads(t *canonical.Table) int { return t.Len() + len(t.RouterKeys()) + len(t.ASPAs()) }

func expiredWhileStopped(e canonical.Entry, _ bool) canonical.Cause {
	return canonical.Cause{
		Reason: canonical.ReasonRestart,
		Detail: "its ROA or something on its chain expired at " + e.Expires.Time().Format(time.RFC3339) + ", while the server was stopped",
	}
}
