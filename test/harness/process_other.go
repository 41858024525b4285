//go:build !linux

package harness

import "os/exec"

// tieToParent does nothing: only Linux can end a program with its parent.
func tieToParent(*exec.Cmd) {}
