package history

import (
	"cmp"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"sync"

	"github.com/roa-rtr/roa-rtr/internal/boltfile"
)

const (
	journalFileName = "journal.db"

	maxQueueBytes     = 64 << 20  // of the records that wait for the disk: enough for the loss of the global table
	maxMemoryBytes    = 32 << 20  // of a journal without a database
	journalBatchBytes = 512 << 10 // of the records written, or removed, in one transaction
)

// journal holds new records in a queue, from which a goroutine moves them to
// the database. Without a database, or while it fails, the queue is the journal.
type journal struct {
	cfg    Config
	wake   chan struct{} // capacity 1; closed to stop the goroutine; nil without a database
	opened chan struct{} // closed after the first attempt to open the database
	done   sync.WaitGroup

	mu         sync.RWMutex
	queue      []Record // oldest first
	queueBytes int64
	dequeued   uint64 // how many records have ever left the queue
	db         *boltfile.DB
	lastID     uint64 // in db, of the records that have left the queue
	failure    error
}

func openJournal(cfg Config) *journal {
	j := &journal{cfg: cfg, opened: make(chan struct{})}
	if cfg.Dir == "" {
		close(j.opened)
		return j
	}
	j.wake = make(chan struct{}, 1)
	j.done.Go(func() { // checking a large file must not delay the first table
		_, err := j.database()
		close(j.opened)
		j.note(err)
		for running := true; running; {
			_, running = <-j.wake
			if err = j.drain(); errors.Is(err, boltfile.ErrDamaged) { // the file has been discarded
				err = j.drain()
			}
			j.note(err)
		}
	})
	return j
}

// Journal returns the newest records that match q, newest first.
func (h *History) Journal(q Query) ([]Record, error) { return h.journal.query(q) }

func (j *journal) query(q Query) ([]Record, error) {
	q.Prefix = q.Prefix.Masked()
	q.Limit = min(cmp.Or(max(q.Limit, 0), defaultQueryLimit), maxQueryLimit)
	<-j.opened

	var found []Record
	j.mu.RLock()
	for i := len(j.queue) - 1; i >= 0 && len(found) < q.Limit; i-- {
		found = q.collect(found, &j.queue[i])
	}
	db, lastID := j.db, j.lastID
	j.mu.RUnlock()

	if db != nil && len(found) < q.Limit {
		all, err := searchJournal(db, &q, lastID, found)
		if j.check(db, err) == nil {
			found = all
		} else if !errors.Is(err, boltfile.ErrDamaged) {
			return nil, err
		}
	}
	oldest := j.cfg.Now().Add(-j.cfg.JournalAge)
	return slices.DeleteFunc(found, func(r Record) bool { return r.Time.Before(oldest) }), nil
}

// add queues records. With none, it still retries what is waiting.
func (j *journal) add(records []Record) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.queue = append(j.queue, records...)
	for i := range records {
		j.queueBytes += records[i].bytes()
	}
	limit := int64(maxQueueBytes)
	if j.wake == nil {
		limit = min(maxMemoryBytes, j.cfg.MaxJournalBytes)
	}
	for j.queueBytes > limit {
		j.dequeue()
	}
	if len(j.queue) > 0 || j.failure != nil {
		select {
		case j.wake <- struct{}{}:
		default:
		}
	}
}

// dequeue drops the oldest record. The caller holds j.mu.
func (j *journal) dequeue() {
	j.queueBytes -= j.queue[0].bytes()
	j.queue[0] = Record{}
	if j.queue = j.queue[1:]; len(j.queue) == 0 {
		j.queue = nil
	}
	j.dequeued++
}

// drain moves the queue to the database, and removes from that what is too old or too much.
func (j *journal) drain() error {
	for {
		db, err := j.database()
		if err != nil {
			return err
		}
		batch, start := j.nextBatch()
		lastID, more, err := appendJournal(db, batch, &j.cfg)
		if j.check(db, err) != nil {
			return err
		}

		j.mu.Lock()
		for j.dequeued < start+uint64(len(batch)) {
			j.dequeue()
		}
		j.lastID = lastID
		more = more || len(j.queue) > 0
		j.mu.Unlock()
		if !more {
			return nil
		}
	}
}

// nextBatch returns the oldest records of the queue, and how many left it before them.
func (j *journal) nextBatch() (batch []Record, start uint64) {
	j.mu.RLock()
	defer j.mu.RUnlock()
	n := 0
	for size := int64(0); n < len(j.queue) && size < journalBatchBytes; n++ {
		size += j.queue[n].bytes()
	}
	return slices.Clone(j.queue[:n]), j.dequeued
}

// database returns the database, and opens or replaces it if need be. Only the
// journal's goroutine calls it.
func (j *journal) database() (*boltfile.DB, error) {
	j.mu.RLock()
	db := j.db
	j.mu.RUnlock()
	if db != nil {
		return db, nil
	}
	db, lastID, err := openJournalFile(j.path())
	if errors.Is(err, boltfile.ErrDamaged) {
		j.discard(err)
		db, lastID, err = openJournalFile(j.path())
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	j.db, j.lastID = db, lastID
	return db, err
}

func (j *journal) path() string { return filepath.Join(j.cfg.Dir, journalFileName) }

func (j *journal) discard(cause error) {
	j.cfg.Log.Warn("the journal is damaged and starts afresh", "file", j.path(), "error", cause)
	_ = os.Remove(j.path()) // if it stays, the next open says why
}

// check discards db if err says that it is damaged, and returns err.
func (j *journal) check(db *boltfile.DB, err error) error {
	if errors.Is(err, boltfile.ErrDamaged) {
		j.mu.Lock()
		defer j.mu.Unlock()
		if j.db == db {
			_ = db.Close()
			j.db = nil
			j.discard(err)
		}
	}
	return err
}

func (j *journal) note(err error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if err != nil && j.failure == nil {
		j.cfg.Log.Error("cannot store the journal; keeping it in memory", "error", err)
	}
	j.failure = err
}

func (j *journal) err() error {
	j.mu.RLock()
	defer j.mu.RUnlock()
	return j.failure
}

// close writes the queue. Nothing is added afterwards.
func (j *journal) close() {
	if j.wake == nil {
		return
	}
	close(j.wake)
	j.done.Wait()
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.db != nil {
		j.failure = errors.Join(j.failure, j.db.Close())
	}
}
