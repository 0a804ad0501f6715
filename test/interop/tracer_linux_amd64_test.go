package interop_test

import (
	"errors"
	"fmt"
	"math"
	"os"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

// A change is a system call that changes, locks, maps or reads a file of a directory.
type change struct{ name, path string }

// writes is false of a call that leaves the disk as it is.
func (c change) writes() bool { return c.name != "lock" && c.name != "map" && c.name != "read" }

var callNames = map[uint64]string{
	unix.SYS_WRITE:           "write",
	unix.SYS_PWRITE64:        "write",
	unix.SYS_COPY_FILE_RANGE: "write",
	unix.SYS_FTRUNCATE:       "write",
	unix.SYS_FSYNC:           "sync",
	unix.SYS_FDATASYNC:       "sync",
	unix.SYS_RENAMEAT:        "rename",
	unix.SYS_LINKAT:          "rename",
	unix.SYS_UNLINKAT:        "remove",
	unix.SYS_OPENAT:          "open",
	unix.SYS_BIND:            "bind",
	unix.SYS_FLOCK:           "lock",
	unix.SYS_MMAP:            "map",
	unix.SYS_PREAD64:         "read",
}

// powerCut is the fault that ends the process before its call.
const powerCut = syscall.Errno(1 << 12)

// callAt returns false unless the thread is about to make such a call in dir.
func callAt(thread int, registers *unix.PtraceRegs, dir string) (c change, _ bool) {
	text := func(address uint64) string {
		buffer := make([]byte, 256)
		_, _ = unix.PtracePeekData(thread, uintptr(address), buffer)
		return unix.ByteSliceToString(buffer)
	}
	c.name = callNames[registers.Orig_rax]
	switch {
	case c.name == "" || c.name == "open" && registers.Rdx&(unix.O_WRONLY|unix.O_RDWR) == 0:
	case c.name == "bind":
		c.path = text(registers.Rsi + 2)
	case c.name == "write" || c.name == "sync" || !c.writes():
		descriptor := registers.Rdi
		switch registers.Orig_rax {
		case unix.SYS_COPY_FILE_RANGE:
			descriptor = registers.Rdx
		case unix.SYS_MMAP:
			descriptor = registers.R8
		}
		c.path, _ = os.Readlink(fmt.Sprintf("/proc/%d/fd/%d", thread, descriptor))
	default:
		c.path = text(registers.Rsi)
	}
	return c, strings.HasPrefix(c.path, dir)
}

// traced runs the binary on dir. For each system call that is a change, fault returns the error with which it is to
// fail, or zero. traced reports whether the binary succeeded.
func traced(
	t *testing.T, dir string, output *os.File, started func(pid int), fault func(change) syscall.Errno, args ...string,
) bool {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	process, err := os.StartProcess(binary(), append([]string{"edgeauth", "--dir", dir}, args...),
		&os.ProcAttr{Files: []*os.File{nil, output, output}, Sys: &syscall.SysProcAttr{Ptrace: true, Setpgid: true}})
	if err != nil {
		kit.Missing(t, "ptrace: "+err.Error())
	}
	defer func() { _ = process.Release() }()
	var status unix.WaitStatus
	kit.Must(unix.Wait4(process.Pid, &status, 0, nil))
	const options = unix.PTRACE_O_TRACECLONE | unix.PTRACE_O_TRACESYSGOOD | unix.PTRACE_O_EXITKILL
	kit.Check(unix.PtraceSetOptions(process.Pid, options))
	started(process.Pid)
	failing := map[int]syscall.Errno{}
	for thread, signal := process.Pid, 0; ; {
		_ = unix.PtraceSyscall(thread, signal) // it may have ended
		// Waiting for the process group leaves the children of other tests alone.
		if thread, err = unix.Wait4(-process.Pid, &status, unix.WALL, nil); errors.Is(err, unix.EINTR) {
			continue
		}
		kit.Check(err)
		var registers unix.PtraceRegs
		signal = 0
		switch {
		case !status.Stopped() && thread == process.Pid:
			return status.Exited() && status.ExitStatus() == 0
		case !status.Stopped() || status.StopSignal() == unix.SIGTRAP || status.StopSignal() == unix.SIGSTOP:
		case status.StopSignal() != unix.SIGTRAP|0x80:
			signal = int(status.StopSignal())
		case unix.PtraceGetRegs(thread, &registers) != nil:
		case failing[thread] != 0:
			registers.Rax, failing[thread] = -uint64(failing[thread]), 0
			_ = unix.PtraceSetRegs(thread, &registers)
		case -registers.Rax == uint64(unix.ENOSYS): // on entry
			if c, changes := callAt(thread, &registers, dir); changes {
				failing[thread] = fault(c)
			}
			if failing[thread] != 0 {
				registers.Orig_rax = math.MaxUint64
				_ = unix.PtraceSetRegs(thread, &registers)
			}
			if failing[thread] == powerCut {
				kit.Check(process.Kill())
			}
		}
	}
}
