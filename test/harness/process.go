package harness

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

const (
	// Patience bounds every wait. Only a failing test spends it.
	Patience = time.Minute

	pollInterval = 100 * time.Millisecond
	shownLines   = 25
)

// A Process is a program that runs until it is killed or its test ends.
type Process struct {
	t       *testing.T
	dir     string
	command []string

	cmd   *exec.Cmd
	ended chan struct{}
}

// Start runs a program.
func Start(t *testing.T, command ...string) *Process {
	t.Helper()
	p := &Process{t: t, dir: t.TempDir(), command: command}
	p.Restart()
	t.Cleanup(func() {
		p.end()
		if t.Failed() {
			lines := strings.Split(p.Output(), "\n")
			t.Logf("%s:\n%s", strings.Join(command, " "), strings.Join(lines[max(0, len(lines)-shownLines):], "\n"))
		}
	})
	return p
}

// Restart runs a killed program again, with the same command line.
func (p *Process) Restart() {
	p.t.Helper()
	output, err := os.OpenFile(filepath.Join(p.dir, "output"), os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	if err != nil {
		p.t.Fatal(err)
	}
	defer output.Close()
	cmd, ended := exec.Command(p.command[0], p.command[1:]...), make(chan struct{})
	cmd.Dir, cmd.Stdout, cmd.Stderr = p.dir, output, output
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + p.dir, "GORACE=halt_on_error=1"}
	tieToParent(cmd)
	if err := cmd.Start(); err != nil {
		p.t.Fatal(err)
	}
	go func() {
		_ = cmd.Wait() // Kill reads the status
		close(ended)
	}()
	p.cmd, p.ended = cmd, ended
}

// Kill sends SIGKILL and waits. The test fails if the program had ended by itself.
func (p *Process) Kill() {
	p.t.Helper()
	select {
	case <-p.ended:
		p.t.Fatalf("%s ended by itself: %v", p.command[0], p.cmd.ProcessState)
	default:
		p.end()
	}
}

func (p *Process) end() {
	_ = p.cmd.Process.Signal(syscall.SIGKILL) // it may be gone already
	<-p.ended
}

// Output returns all that the program has written, in all of its lives.
func (p *Process) Output() string {
	output, err := os.ReadFile(filepath.Join(p.dir, "output"))
	if err != nil {
		p.t.Error(err)
	}
	return string(output)
}

// Eventually waits until check returns nil, or fails the test with its last error.
func Eventually(t *testing.T, what string, check func() error) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for err := check(); err != nil; err = check() {
		if time.Now().After(deadline) {
			t.Fatalf("%s: after %v: %v", what, Patience, err)
		}
		time.Sleep(pollInterval)
	}
}

// WriteFile writes a file whole, so that no program reads half of it, and returns its path.
func WriteFile(t *testing.T, dir, name, content string) string {
	t.Helper()
	path := filepath.Join(dir, name)
	if err := os.WriteFile(path+".new", []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := os.Rename(path+".new", path); err != nil {
		t.Fatal(err)
	}
	return path
}
