// Command lowports is the image's entry point. It runs a program with the right
// to bind ports below 1024 if the container allows that, and without it if not.
//
// Container runtimes give a user other than root no capabilities, so the right
// has to come from a file. But the kernel refuses to execute a file whose
// effective capability the runtime has dropped, even if no low port is wanted.
// This file's capability is therefore only permitted, which never stops an
// exec, and is handed on as an ambient one.
package main

import (
	"errors"
	"log"
	"os"
	"runtime"

	"golang.org/x/sys/unix"
)

func main() {
	log.SetFlags(0)
	log.SetPrefix("lowports: ")
	if len(os.Args) < 2 {
		log.Fatal("usage: lowports PATH [ARGUMENT...]")
	}
	runtime.LockOSThread() // capabilities belong to a thread
	if err := handOn(); err != nil {
		log.Printf("ports below 1024 may be refused: %v", err)
	}
	log.Fatalf("%s: %v", os.Args[1], unix.Exec(os.Args[1], os.Args[1:], os.Environ()))
}

// handOn makes CAP_NET_BIND_SERVICE outlast an exec, if this thread has it.
func handOn() error {
	const bit = 1 << unix.CAP_NET_BIND_SERVICE
	header := unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}
	var sets [2]unix.CapUserData
	if err := unix.Capget(&header, &sets[0]); err != nil || sets[0].Permitted&bit == 0 {
		return err
	}
	sets[0].Inheritable |= bit
	return errors.Join(
		unix.Capset(&header, &sets[0]),
		unix.Prctl(unix.PR_CAP_AMBIENT, unix.PR_CAP_AMBIENT_RAISE, unix.CAP_NET_BIND_SERVICE, 0, 0),
	)
}
