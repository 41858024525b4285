package rtrserve

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"slices"
	"sync"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// maxCredentialFile is the size in bytes of the largest file of keys or certificates.
const maxCredentialFile = 1 << 20

// credentials are made from files, which are read again for each connection:
// that costs less than the handshake, and sees every way of replacing a file.
// While they are unusable, as halfway through a renewal, the last good ones serve.
type credentials[T any] struct {
	paths []string // an empty one stands for an empty file
	parse func(files [][]byte) (T, error)
	log   *eventLog

	mu    sync.Mutex
	files [][]byte // what value was made from
	value T
}

func loadCredentials[T any](log *eventLog, parse func([][]byte) (T, error), paths ...string) (*credentials[T], error) {
	c := &credentials[T]{paths: paths, parse: parse, log: log}
	_, err := c.reload()
	return c, err
}

func (c *credentials[T]) current() T {
	c.mu.Lock()
	defer c.mu.Unlock()
	if changed, err := c.reload(); err != nil {
		c.log.warn("cannot reload RTR credentials; the previous ones stay in use", "error", err)
	} else if changed {
		c.log.info("RTR credentials reloaded", "file", c.paths[0])
	}
	return c.value
}

func (c *credentials[T]) reload() (changed bool, err error) {
	files := make([][]byte, len(c.paths))
	for i, path := range c.paths {
		if path == "" {
			continue
		}
		if files[i], err = readCredentialFile(path); err != nil {
			return false, err
		}
	}
	if slices.EqualFunc(files, c.files, bytes.Equal) {
		return false, nil
	}
	value, err := c.parse(files)
	if err != nil {
		return false, err
	}
	c.files, c.value = files, value
	return true, nil
}

// readCredentialFile returns a text file as UTF-8, without a byte order mark.
func readCredentialFile(path string) ([]byte, error) {
	// Opening a pipe would block.
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not a regular file", path)
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxCredentialFile+1))
	if err != nil {
		return nil, err
	}
	if len(data) > maxCredentialFile {
		return nil, fmt.Errorf("%s exceeds the limit of %d bytes", path, maxCredentialFile)
	}
	data, _, err = transform.Bytes(unicode.BOMOverride(transform.Nop), data)
	return data, err
}
