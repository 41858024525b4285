package main

import (
	"fmt"
	"os"
	"strconv"
	"strings"
	"syscall"
	"time"
)

const (
	sampleInterval = 10 * time.Millisecond
	regroupEvery   = 25 // samples, the process group is listed again

	// Fields of /proc/PID/stat, counted from after the program's name.
	userField   = 11
	systemField = 12
	clockTick   = 10 * time.Millisecond
)

// watchMemory samples, because getrusage would count the memory that this
// process had when it forked.
func (p *process) watchMemory() {
	var group []string
	for i := 0; !p.endsWithin(sampleInterval); i++ {
		if i%regroupEvery == 0 {
			group = p.group()
		}
		p.notePeak(group)
	}
}

func (p *process) notePeak(group []string) {
	now := memory(group, "VmHWM:")
	for old := p.peak.Load(); now > old && !p.peak.CompareAndSwap(old, now); {
		old = p.peak.Load()
	}
}

func (p *process) pid() string { return strconv.Itoa(p.cmd.Process.Pid) }

func (p *process) resident() int64 { return memory([]string{p.pid()}, "VmRSS:") }

// group lists the program's processes. rpki-client has several.
func (p *process) group() []string {
	var pids []string
	entries, _ := os.ReadDir("/proc")
	for _, entry := range entries {
		if pid, err := strconv.Atoi(entry.Name()); err == nil {
			if group, err := syscall.Getpgid(pid); err == nil && group == p.cmd.Process.Pid {
				pids = append(pids, entry.Name())
			}
		}
	}
	return pids
}

// cpu returns user and system time so far.
func (p *process) cpu() (time.Duration, error) {
	stat, err := os.ReadFile("/proc/" + p.pid() + "/stat")
	if err != nil {
		return 0, err
	}
	fields := strings.Fields(string(stat[strings.LastIndexByte(string(stat), ')')+1:]))
	var user, system int64
	_, err = fmt.Sscan(fields[userField]+" "+fields[systemField], &user, &system)
	return time.Duration(user+system) * clockTick, err
}

// memory adds up one field of /proc/PID/status. A process that has ended counts as nothing.
func memory(pids []string, field string) (total int64) {
	for _, pid := range pids {
		status, _ := os.ReadFile("/proc/" + pid + "/status")
		_, value, _ := strings.Cut(string(status), field)
		var kibibytes int64
		_, _ = fmt.Sscan(value, &kibibytes)
		total += kibibytes << 10
	}
	return total
}
