//go:build unix

package rsync

import (
	"errors"
	"os/exec"
	"syscall"
)

// runGroup runs cmd so that cancelling it also kills the process that rsync forks.
func runGroup(cmd *exec.Cmd) error {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	if err := cmd.Start(); err != nil {
		return err
	}
	err := cmd.Wait()
	// As a container's first process, this one inherits the group's orphans.
	for {
		if _, waitErr := syscall.Wait4(-cmd.Process.Pid, nil, 0, nil); waitErr != nil && !errors.Is(waitErr, syscall.EINTR) {
			return err
		}
	}
}
