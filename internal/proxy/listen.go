package proxy

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"strings"
	"syscall"
)

const unixPrefix = "unix:"

// ErrNotLoopback is Listen's refusal of an address that other machines can reach.
var ErrNotLoopback = errors.New("it is not a loopback address, so other machines could act as this client")

// Listen opens host:port, or the socket unix:PATH. The host must be a loopback one, unless allowRemote is set.
func Listen(address string, allowRemote bool) (net.Listener, error) {
	if path, isUnix := strings.CutPrefix(address, unixPrefix); isUnix {
		return listenUnix(path)
	}
	resolved, err := net.ResolveTCPAddr("tcp", address)
	if err != nil {
		return nil, err
	}
	if !resolved.IP.IsLoopback() && !allowRemote {
		return nil, ErrNotLoopback
	}
	return net.Listen("tcp", resolved.String())
}

// Address returns where a listener is bound, in the form that Listen takes.
func Address(listener net.Listener) string {
	if listener.Addr().Network() == "unix" {
		return unixPrefix + listener.Addr().String()
	}
	return listener.Addr().String()
}

// listenUnix opens a socket that only this user can use.
func listenUnix(path string) (net.Listener, error) {
	if path == "" || path[0] == '@' { // an abstract socket has no permissions
		return nil, fmt.Errorf("%s must be followed by the path of a file", unixPrefix)
	}
	if isStaleSocket(path) {
		_ = os.Remove(path) // if it stays, Listen says so
	}
	listener, err := net.Listen("unix", path)
	if err != nil {
		return nil, err
	}
	if err := os.Chmod(path, 0o600); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	return listener, nil
}

// isStaleSocket reports whether path is a socket that a killed process has left.
func isStaleSocket(path string) bool {
	info, err := os.Lstat(path)
	if err != nil || info.Mode().Type() != fs.ModeSocket {
		return false
	}
	conn, err := net.Dial("unix", path)
	if err == nil {
		_ = conn.Close()
	}
	return errors.Is(err, syscall.ECONNREFUSED)
}
