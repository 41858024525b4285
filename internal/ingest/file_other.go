//go:build !linux

package ingest

const noAccessTime = 0
