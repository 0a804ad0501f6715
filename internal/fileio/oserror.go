package fileio

import (
	"errors"
	"slices"
	"strings"
	"syscall"
)

// A remedy is the advice for some error numbers.
type remedy struct {
	numbers []syscall.Errno
	advice  string
}

var remedies = []remedy{
	{
		[]syscall.Errno{syscall.EINVAL, syscall.ENODEV, syscall.ENOSYS, syscall.ENOTSUP, syscall.EOPNOTSUPP},
		"the file system lacks a feature that the store needs, such as mmap on JFFS2; " +
			"move the state directory to another, such as ext4, F2FS or UBIFS",
	},
	{
		[]syscall.Errno{syscall.ENOLCK},
		"the file system has no file locks to give, as on NFS without its lock service; " +
			"move the state directory to a local disk",
	},
	{
		[]syscall.Errno{syscall.ENOMEM},
		"free some memory, or raise the limit on address space (ulimit -v), and start edgeauth again",
	},
	{[]syscall.Errno{syscall.ENOSPC, syscall.EDQUOT}, "free some space on the disk"},
	{[]syscall.Errno{syscall.EFBIG}, "raise the limit on the size of files (ulimit -f)"},
	{[]syscall.Errno{syscall.EROFS}, "mount the file system for writing; the kernel log may say why it is read-only"},
	{[]syscall.Errno{syscall.EIO}, "the storage has failed; see the kernel log, and check the disk"},
	{[]syscall.Errno{syscall.EMFILE, syscall.ENFILE}, "raise the limit on open files (ulimit -n)"},
	{
		[]syscall.Errno{syscall.EACCES, syscall.EPERM},
		"run edgeauth as the owner of the file, and check its mode and any sandbox",
	},
	{[]syscall.Errno{syscall.EISDIR, syscall.ENOTDIR, syscall.ELOOP, syscall.ENAMETOOLONG}, "check the path"},
}

const generalAdvice = "the operating system has refused this; check the file system and the limits of the process"

// An explained error has its advice, and the number that its cause may hold only as text.
type explained struct {
	cause  error
	number syscall.Errno
	advice string
}

func (e explained) Error() string   { return e.cause.Error() + "; " + e.advice }
func (e explained) Unwrap() []error { return []error{e.cause, e.number} }

// Explain adds advice to an error of the operating system. It leaves other errors as they are. It also leaves an error
// that already has advice, or that only says that a file does or does not exist.
func Explain(err error) error {
	number, found := numberOf(err)
	if !found || number == syscall.ENOENT || number == syscall.EEXIST {
		return err
	}
	if _, hasAdvice := errors.AsType[explained](err); hasAdvice {
		return err
	}
	for _, r := range remedies {
		if slices.Contains(r.numbers, number) {
			return explained{err, number, r.advice}
		}
	}
	return explained{err, number, generalAdvice}
}

// IsUnwritable reports whether err says that the disk is full or read-only.
func IsUnwritable(err error) bool {
	number, _ := numberOf(err)
	return number == syscall.EROFS || number == syscall.ENOSPC || number == syscall.EDQUOT
}

// numberOf returns the error number of err. It also reads the message, because bbolt keeps only the text of some.
func numberOf(err error) (_ syscall.Errno, found bool) {
	if err == nil {
		return 0, false
	}
	if number, found := errors.AsType[syscall.Errno](err); found {
		return number, true
	}
	for _, r := range remedies {
		for _, number := range r.numbers {
			if strings.HasSuffix(err.Error(), ": "+number.Error()) {
				return number, true
			}
		}
	}
	return 0, false
}
