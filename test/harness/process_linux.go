package harness

import (
	"os/exec"
	"syscall"
)

// tieToParent ends the program even if the test dies without cleaning up.
func tieToParent(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
}
