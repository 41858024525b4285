package history

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"slices"

	bolt "go.etcd.io/bbolt"

	"github.com/roa-rtr/roa-rtr/internal/boltfile"
)

// Records are numbered from 1. The two indexes have keys only, which end in a
// record's number.
var (
	recordsBucket  = []byte("records")  // by number; its sequence is the last number given
	prefixesBucket = []byte("prefixes") // address size, address, length, AS, number; its sequence is the journal's size
	asnsBucket     = []byte("asns")     // AS, number
)

const idSize = 8

func idKey(id uint64) []byte { return be.AppendUint64(nil, id) }

func idOf(key []byte) uint64 { return be.Uint64(key[len(key)-idSize:]) }

func prefixKey(p netip.Prefix) []byte {
	key := append(make([]byte, 0, 32), byte(p.Addr().BitLen()))
	return append(append(key, p.Addr().AsSlice()...), byte(p.Bits()))
}

func asnKey(asn uint32, id uint64) []byte { return be.AppendUint64(be.AppendUint32(nil, asn), id) }

func openJournalFile(path string) (db *boltfile.DB, lastID uint64, err error) {
	if db, err = boltfile.Open(path); err != nil {
		return nil, 0, err
	}
	if err := db.View(func(tx *bolt.Tx) error {
		if b := tx.Bucket(recordsBucket); b != nil {
			lastID = b.Sequence()
		}
		return nil
	}); err != nil {
		_ = db.Close()
		return nil, 0, err
	}
	return db, lastID, nil
}

// journalWriter changes the journal within one transaction.
type journalWriter struct {
	records, prefixes, asns *bolt.Bucket
	lastID                  uint64
	size                    int64
}

// appendJournal adds records, and removes a batch of those that are past the
// limits. It reports whether there may be more of those.
func appendJournal(db *boltfile.DB, batch []Record, cfg *Config) (lastID uint64, more bool, err error) {
	err = db.Update(func(tx *bolt.Tx) error {
		w, err := newJournalWriter(tx)
		if err != nil {
			return err
		}
		for i := range batch {
			if err := w.add(&batch[i]); err != nil {
				return err
			}
		}
		if more, err = w.trim(cfg); err != nil {
			return err
		}
		lastID = w.lastID
		return errors.Join(w.records.SetSequence(w.lastID), w.prefixes.SetSequence(uint64(w.size)))
	})
	return lastID, more, err
}

func newJournalWriter(tx *bolt.Tx) (*journalWriter, error) {
	records, err1 := tx.CreateBucketIfNotExists(recordsBucket)
	prefixes, err2 := tx.CreateBucketIfNotExists(prefixesBucket)
	asns, err3 := tx.CreateBucketIfNotExists(asnsBucket)
	if err := errors.Join(err1, err2, err3); err != nil {
		return nil, fmt.Errorf("%w: %w", boltfile.ErrDamaged, err)
	}
	records.FillPercent = 1 // only ever appended to
	return &journalWriter{records, prefixes, asns, records.Sequence(), int64(prefixes.Sequence())}, nil
}

func indexKeys(r *Record, id uint64) (byPrefix, byASN []byte) {
	byASN = asnKey(r.VRP.ASN(), id)
	return append(prefixKey(r.VRP.Prefix()), byASN...), byASN
}

func (w *journalWriter) add(r *Record) error {
	w.lastID++
	w.size += r.bytes()
	if err := boltfile.Put(w.records, idKey(w.lastID), r.encode()); err != nil || r.IsSummary() {
		return err
	}
	byPrefix, byASN := indexKeys(r, w.lastID)
	return errors.Join(w.prefixes.Put(byPrefix, nil), w.asns.Put(byASN, nil))
}

func (w *journalWriter) trim(cfg *Config) (more bool, err error) {
	oldest := cfg.Now().Add(-cfg.JournalAge)
	for range journalBatch {
		key, stored := w.records.Cursor().First()
		if key == nil {
			return false, nil
		}
		r, err := storedRecord(key, stored)
		if err != nil || w.size <= cfg.MaxJournalBytes && !r.Time.Before(oldest) {
			return false, err
		}
		w.size -= r.bytes()
		byPrefix, byASN := indexKeys(&r, idOf(key))
		if err := errors.Join(w.prefixes.Delete(byPrefix), w.asns.Delete(byASN), w.records.Delete(key)); err != nil {
			return false, err
		}
	}
	return true, nil
}

func storedRecord(key, stored []byte) (Record, error) {
	value, err := boltfile.Verify(key, stored)
	if err != nil {
		return Record{}, err
	}
	return decodeRecord(value)
}

// searchJournal returns the newest records up to lastID that match q.
func searchJournal(db *boltfile.DB, q *Query, lastID uint64) (found []Record, err error) {
	err = db.View(func(tx *bolt.Tx) error {
		records := tx.Bucket(recordsBucket)
		if records == nil {
			return nil
		}
		var ids []uint64
		switch {
		case q.Prefix.IsValid():
			ids = newestOverlapping(tx.Bucket(prefixesBucket).Cursor(), q, lastID)
		case q.HasASN:
			ids = newestUnder(tx.Bucket(asnsBucket).Cursor(), be.AppendUint32(nil, q.ASN), q.Limit, lastID)
		default:
			ids = newestUnder(records.Cursor(), nil, q.Limit, lastID)
		}
		for _, id := range ids {
			key := idKey(id)
			r, err := storedRecord(key, records.Get(key))
			if err != nil {
				return err
			}
			if q.matches(&r) { // an index has no checksums
				found = append(found, r)
			}
		}
		return nil
	})
	if errors.Is(err, fs.ErrClosed) { // discarded meanwhile
		return nil, nil
	}
	return found, err
}

// newestUnder returns the highest numbers up to lastID among the keys that are stem and a number.
func newestUnder(c *bolt.Cursor, stem []byte, limit int, lastID uint64) (ids []uint64) {
	key, _ := c.Seek(be.AppendUint64(slices.Clip(stem), lastID+1))
	if key == nil {
		key, _ = c.Last()
	} else {
		key, _ = c.Prev()
	}
	for ; key != nil && bytes.HasPrefix(key, stem) && len(ids) < limit; key, _ = c.Prev() {
		ids = append(ids, idOf(key))
	}
	return ids
}

// newestOverlapping looks up each shorter prefix that covers q's, and then scans
// the range of those within it. It reads keys only.
func newestOverlapping(c *bolt.Cursor, q *Query, lastID uint64) []uint64 {
	top := newest{limit: q.Limit}
	scan := func(first, last []byte) {
		for key, _ := c.Seek(first); key != nil && bytes.Compare(key[:min(len(key), len(last))], last) <= 0; key, _ = c.Next() {
			if id := idOf(key); id <= lastID && (!q.HasASN || be.Uint32(key[len(last):]) == q.ASN) {
				top.offer(id)
			}
		}
	}
	for bits := range q.Prefix.Bits() {
		key := prefixKey(netip.PrefixFrom(q.Prefix.Addr(), bits).Masked())
		scan(key, key)
	}
	first := prefixKey(q.Prefix)
	last := slices.Clone(first)
	for bit := q.Prefix.Bits(); bit < q.Prefix.Addr().BitLen()+8; bit++ { // the host bits, and the length
		last[1+bit/8] |= 0x80 >> (bit % 8)
	}
	scan(first, last)
	return top.sorted()
}

// newest keeps the highest of the numbers that it is offered.
type newest struct {
	limit int
	floor uint64 // no number up to this one can be among them
	ids   []uint64
}

func (n *newest) offer(id uint64) {
	if id <= n.floor {
		return
	}
	if n.ids = append(n.ids, id); len(n.ids) == 2*n.limit {
		n.floor = n.sorted()[n.limit-1]
	}
}

func (n *newest) sorted() []uint64 {
	slices.SortFunc(n.ids, func(a, b uint64) int { return cmp.Compare(b, a) })
	n.ids = n.ids[:min(len(n.ids), n.limit)]
	return n.ids
}
