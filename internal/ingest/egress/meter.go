package egress

import (
	"errors"
	"fmt"
	"io"
	"time"
)

// minProgress is how many bytes a server must send to earn another Stall.
const minProgress = 32 << 10

// ErrLimit marks a transfer that was too large or too slow.
var ErrLimit = errors.New("exceeds the limit")

// Meter limits and counts one transfer.
type Meter struct {
	MaxBytes int64
	Stall    time.Duration // the longest wait for the next minProgress bytes
	Moved    func(n int)   // told of the bytes as they arrive; may be nil
}

// Watch returns a reader of r that fails once the transfer is too large or too
// slow. Only time spent waiting for r counts, not the caller's own. To end a
// Read that waits too long it calls abort, which must unblock r.
func (m Meter) Watch(r io.Reader, abort func()) io.Reader {
	timer := time.AfterFunc(m.Stall, abort)
	timer.Stop()
	return &watched{meter: m, r: Limit(r, m.MaxBytes), timer: timer}
}

type watched struct {
	meter  Meter
	r      io.Reader
	timer  *time.Timer
	waited time.Duration // since the last minProgress bytes
	moved  int
}

func (w *watched) Read(p []byte) (int, error) {
	start := time.Now()
	w.timer.Reset(w.meter.Stall - w.waited)
	n, err := w.r.Read(p)
	if !w.timer.Stop() {
		return n, fmt.Errorf("stalled: the wait for %d more bytes %w of %v", minProgress, ErrLimit, w.meter.Stall)
	}
	w.waited += time.Since(start)
	if w.moved += n; w.moved >= minProgress {
		w.waited, w.moved = 0, 0
	}
	if n > 0 && w.meter.Moved != nil {
		w.meter.Moved(n)
	}
	return n, err
}

// Limit returns a reader of r that fails, where io.LimitReader would end
// quietly, if r holds more than limit bytes.
func Limit(r io.Reader, limit int64) io.Reader {
	return &limited{r: r, limit: limit}
}

type limited struct {
	r           io.Reader
	read, limit int64
}

func (l *limited) Read(p []byte) (int, error) {
	n, err := l.r.Read(p)
	if l.read += int64(n); l.read > l.limit {
		return 0, fmt.Errorf("the size of the download %w of %d bytes", ErrLimit, l.limit)
	}
	return n, err
}
