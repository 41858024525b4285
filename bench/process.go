package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"time"
)

const (
	sampleInterval = 10 * time.Millisecond
	stopLimit      = 20 * time.Second      // from SIGTERM to SIGKILL
	clockTick      = 10 * time.Millisecond // of /proc/PID/stat
	shownLog       = 1000                  // bytes of a failed program's output
)

// usage is what one run cost.
type usage struct {
	time time.Duration
	peak int64 // resident bytes
}

// process is a measured program, in a process group of its own.
type process struct {
	cmd   *exec.Cmd
	log   string
	began time.Time
	peak  atomic.Int64

	done  chan struct{} // closed once ended and err are set
	ended time.Time
	err   error
}

// startProcess gives the program a bare environment: no proxy and no tuning.
func startProcess(ctx context.Context, dir, program string, args ...string) (*process, error) {
	output, err := os.CreateTemp(dir, filepath.Base(program)+"-*.log")
	if err != nil {
		return nil, err
	}
	defer output.Close()
	p := &process{cmd: exec.CommandContext(ctx, program, args...), log: output.Name(), done: make(chan struct{})}
	p.cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + dir}
	p.cmd.Stdout, p.cmd.Stderr = output, output
	p.cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	p.cmd.Cancel = func() error { return syscall.Kill(-p.cmd.Process.Pid, syscall.SIGKILL) }

	runtime.GC() // now, and not while the program runs
	p.began = time.Now()
	if err := p.cmd.Start(); err != nil {
		return nil, err
	}
	go func() {
		p.err = p.cmd.Wait()
		p.ended = time.Now()
		close(p.done)
	}()
	go p.watchMemory()
	return p, nil
}

// watchMemory samples, because getrusage would count the memory that this
// process had when it forked.
func (p *process) watchMemory() {
	for !p.endsWithin(sampleInterval) {
		p.notePeak()
	}
}

func (p *process) notePeak() {
	now := memory(strconv.Itoa(p.cmd.Process.Pid), "VmHWM:")
	for old := p.peak.Load(); now > old && !p.peak.CompareAndSwap(old, now); {
		old = p.peak.Load()
	}
}

func (p *process) endsWithin(limit time.Duration) bool {
	select {
	case <-p.done:
		return true
	case <-time.After(limit):
		return false
	}
}

// notDone is the error of work that was cut off after so long.
type notDone time.Duration

func (n notDone) Error() string {
	return fmt.Sprintf("not done after %.0f s", time.Duration(n).Seconds())
}

// wait returns the cost of a program that ends by itself.
func (p *process) wait(limit time.Duration) (usage, error) {
	if !p.endsWithin(limit) {
		p.kill()
		return usage{limit, p.peak.Load()}, notDone(limit)
	}
	if p.err != nil {
		return usage{}, p.failure()
	}
	return usage{p.ended.Sub(p.began), p.peak.Load()}, nil
}

// stop asks the program to end, and returns its peak memory.
func (p *process) stop() int64 {
	p.notePeak()
	if p.cmd.Process.Signal(syscall.SIGTERM) == nil && !p.endsWithin(stopLimit) {
		p.kill()
	}
	<-p.done
	return p.peak.Load()
}

func (p *process) kill() {
	_ = p.cmd.Cancel() // fails only if it has just ended
	<-p.done
}

// failure describes a program that has ended when it should not have.
func (p *process) failure() error {
	output, _ := os.ReadFile(p.log)
	return fmt.Errorf("%s ended with %v\n%s", filepath.Base(p.cmd.Path), p.cmd.ProcessState, output[max(len(output)-shownLog, 0):])
}

func (p *process) resident() int64 { return memory(strconv.Itoa(p.cmd.Process.Pid), "VmRSS:") }

// cpu returns user and system time so far.
func (p *process) cpu() (time.Duration, error) {
	const userField, systemField = 11, 12 // counted from after the name
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", p.cmd.Process.Pid))
	if err != nil {
		return 0, err
	}
	fields := strings.Fields(string(stat[strings.LastIndexByte(string(stat), ')')+1:]))
	var user, system int64
	_, err = fmt.Sscan(fields[userField]+" "+fields[systemField], &user, &system)
	return time.Duration(user+system) * clockTick, err
}

// memory adds up one field of /proc/PID/status over a process and those that
// its main thread started. One that has ended counts as nothing.
func memory(pid, field string) int64 {
	status, _ := os.ReadFile("/proc/" + pid + "/status")
	_, value, _ := strings.Cut(string(status), field)
	var kibibytes int64
	_, _ = fmt.Sscan(value, &kibibytes)
	total := kibibytes << 10
	children, _ := os.ReadFile("/proc/" + pid + "/task/" + pid + "/children")
	for child := range strings.FieldsSeq(string(children)) {
		total += memory(child, field)
	}
	return total
}
