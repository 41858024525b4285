//go:build !unix

package rsync

import "os/exec"

// runGroup runs cmd. What rsync forks ends when the relay closes.
func runGroup(cmd *exec.Cmd) error { return cmd.Run() }
