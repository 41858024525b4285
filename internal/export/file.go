package export

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/google/renameio/v2"

	"github.com/roa-rtr/roa-rtr/internal/canonical"
)

const fileMode = 0o644

// WriteFile writes t beside path and then renames it, so that a reader sees
// the old file or the new one, even if this process is killed. A file keeps
// its permissions, and a symbolic link stays one. What cannot be replaced,
// such as a device or a pipe, is written to.
func WriteFile(path string, f Format, t *canonical.Table, m Meta) error {
	write := replace
	if info, err := os.Stat(path); err == nil && isStream(info) {
		write = appendTo
	}
	err := write(path, func(file *os.File) error { return Write(file, f, t, m) })
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err // the name of the temporary file would only confuse
	}
	if err != nil {
		return fmt.Errorf("write %s: %w", path, err)
	}
	return nil
}

// isStream also covers /dev/stdout when the shell has pointed it at a file.
func isStream(info fs.FileInfo) bool {
	stdout, err := os.Stdout.Stat()
	return !info.Mode().IsRegular() || err == nil && os.SameFile(info, stdout)
}

func replace(path string, fill func(*os.File) error) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	pending, err := renameio.NewPendingFile(path,
		renameio.WithTempDir(filepath.Dir(path)), renameio.WithPermissions(fileMode), renameio.WithExistingPermissions())
	if err != nil {
		return err
	}
	if err := fill(pending.File); err != nil {
		return errors.Join(err, pending.Cleanup())
	}
	if err := pending.CloseAtomicallyReplace(); err != nil {
		return errors.Join(err, pending.Cleanup())
	}
	return nil
}

func appendTo(path string, fill func(*os.File) error) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return err
	}
	return errors.Join(fill(file), file.Close())
}
