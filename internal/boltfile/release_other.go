//go:build !linux

package boltfile

import bolt "go.etcd.io/bbolt"

func releasePages(*bolt.Tx) {}
