package main

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"golang.org/x/sync/errgroup"
)

const (
	parallelReads = 16
	blockSize     = 512 // the unit of getrusage
)

// warm brings the mirror into the page cache. A machine may drop idle pages
// although memory is free, and the next program would then be timed on its disk.
func (w *world) warm() error {
	var readers errgroup.Group
	readers.SetLimit(parallelReads)
	walkErr := filepath.WalkDir(w.mirror, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			readers.Go(func() error {
				_, err := os.ReadFile(path)
				return err
			})
		}
		return err
	})
	err := errors.Join(walkErr, readers.Wait())
	syscall.Sync() // the access times
	return err
}

// readFromDisk returns the bytes that an ended program and its children did not find in the page cache.
func readFromDisk(state *os.ProcessState) int64 {
	return state.SysUsage().(*syscall.Rusage).Inblock * blockSize
}
