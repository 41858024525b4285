package boltfile

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	bolt "go.etcd.io/bbolt"
)

var bucket = []byte("bucket")

const keys = 500

func key(n int) []byte { return fmt.Appendf(nil, "key %04d", n) }

func fill(tx *bolt.Tx) error {
	b, err := tx.CreateBucketIfNotExists(bucket)
	for n := 0; n < keys && err == nil; n++ {
		err = Put(b, key(n), bytes.Repeat(key(n), 1+n%250/249*1000))
	}
	return err
}

func soundFile(t *testing.T) (path string, data []byte) {
	t.Helper()
	path = filepath.Join(t.TempDir(), "test.db")
	db, err := Open(path)
	if err != nil {
		t.Fatal(err)
	}
	if err := errors.Join(db.Update(fill), db.Update(fill), db.Close(), checkFile(path)); err != nil {
		t.Fatal(err)
	}
	if data, err = os.ReadFile(path); err != nil {
		t.Fatal(err)
	}
	return path, data
}

// bbolt would recurse until the stack ends, which no recover can catch.
func TestAPageThatRefersToItselfIsRefused(t *testing.T) {
	path, data := soundFile(t)
	for at := 0; at < len(data); at += os.Getpagesize() {
		if page := data[at:]; native.Uint16(page[8:]) == branchPage {
			copy(page[pageHeaderSize+8:], page[:8])
		}
	}
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := Open(path); !errors.Is(err, ErrDamaged) {
		t.Errorf("error %v", err)
	}
}

func TestDamagedPageHeadersGiveErrorsNotWrongValues(t *testing.T) {
	path, sound := soundFile(t)
	for page := 0; page < len(bytes.TrimRight(sound, "\x00")); page += os.Getpagesize() {
		for at := page + 8; at < page+pageHeaderSize+elementSize; at += 3 {
			data := bytes.Clone(sound)
			data[at] ^= 0x11
			if err := os.WriteFile(path, data, 0o600); err != nil {
				t.Fatal(err)
			}
			if err := useAll(path); err != nil && !errors.Is(err, ErrDamaged) && !errors.Is(err, fs.ErrNotExist) {
				t.Errorf("byte %d: %v", at, err)
			}
		}
	}
}

func useAll(path string) error {
	db, err := Open(path)
	if err != nil {
		return err
	}
	defer os.Remove(path)
	defer db.Close()
	db.bolt.NoSync = true
	err = db.View(func(tx *bolt.Tx) error {
		for n := range keys {
			if value, err := Get(tx, bucket, key(n)); err != nil {
				return err
			} else if !bytes.HasPrefix(value, key(n)) {
				return fmt.Errorf("%s has the value %q", key(n), value)
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	return db.Update(fill)
}

func TestAFileCutWhileOpenIsDamage(t *testing.T) {
	path, _ := soundFile(t)
	db, err := Open(path)
	if err != nil {
		t.Fatal(err)
	}
	if err := os.Truncate(path, 0); err != nil {
		t.Skip("this system protects a mapped file:", err)
	}
	for _, err := range []error{db.Update(fill), db.View(fill), db.Update(fill)} {
		if !errors.Is(err, ErrDamaged) {
			t.Errorf("error %v", err)
		}
	}
	if err := db.Close(); err != nil || !errors.Is(db.View(fill), fs.ErrClosed) {
		t.Errorf("closing: %v", err)
	}
}
