package controlplane

import (
	"fmt"
	"os"
	"os/exec"
	"syscall"
)

// A helper is this program started again under one of these names.
const (
	initHelper  = "vroom-init"
	pagerHelper = "vroom-pager"
	// setsid starts this one, and can call it only by its path.
	sessionHelper = "/proc/self/fd/6"
)

// Reexec must be the first call in main, and in TestMain, of any program that
// starts or restores containers. In a helper process it does not return.
func Reexec() {
	var err error
	switch os.Args[0] {
	case initHelper:
		err = becomeInit(os.Args[1], os.Args[2], os.Args[3], os.Args[4:])
	case sessionHelper:
		err = becomeSession(os.Args[1], os.Args[2:])
	case pagerHelper:
		err = runPager()
	default:
		return
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	os.Exit(0)
}

// helperCommand prepares a helper that gets files from descriptor 3 on, and
// that outlives the agent and its terminal.
func helperCommand(name string, files []*os.File, args ...string) *exec.Cmd {
	return &exec.Cmd{
		Path: "/proc/self/exe", Args: append([]string{name}, args...), Env: []string{}, Dir: "/",
		ExtraFiles: files, SysProcAttr: &syscall.SysProcAttr{Setsid: true},
	}
}
