package ingest

import "golang.org/x/sys/unix"

// noAccessTime keeps a read from writing the file's inode.
const noAccessTime = unix.O_NOATIME
