package statedir

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"runtime"
)

// ListenForAdmin opens the Unix socket through which commands reach the running node.
func (s *State) ListenForAdmin() (net.Listener, error) {
	path := s.Path(socketFile)
	if err := removeStaleSocket(path); err != nil {
		return nil, err
	}
	address, release, err := s.socketAddress()
	if err != nil {
		return nil, fmt.Errorf("opening %s: %w", path, err)
	}
	defer release()
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: address, Net: "unix"})
	if err != nil {
		return nil, fmt.Errorf("opening %s: %w", path, err)
	}
	listener.SetUnlinkOnClose(false)
	socket := socketListener{listener, path}
	if err := os.Chmod(path, 0o600); err != nil {
		return nil, errors.Join(err, socket.Close())
	}
	return socket, nil
}

// removeStaleSocket removes what a killed node has left. We hold the lock, so no node listens there. An empty file
// counts too, since some tools copy a socket as one.
func removeStaleSocket(path string) error {
	info, err := os.Lstat(path)
	if errors.Is(err, os.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	if info.Mode().IsRegular() && info.Size() > 0 {
		return fmt.Errorf("%s is not a socket, and the node needs that name for one; move the file away", path)
	}
	return os.Remove(path)
}

// A socketListener removes its socket by the real path, which may not be the address it was bound to.
type socketListener struct {
	net.Listener
	path string
}

func (l socketListener) Close() error {
	_ = os.Remove(l.path)
	return l.Listener.Close()
}

// socketAddress returns an address of the socket that is valid until release is called. An address
// holds about 100 bytes, and one that starts with @ names no file. On Linux, such a directory is
// reached through a descriptor.
func (d *Dir) socketAddress() (address string, release func(), _ error) {
	const maxAddressBytes = 100
	address = d.Path(socketFile)
	isUsable := len(address) < maxAddressBytes && address[0] != '@'
	if isUsable || runtime.GOOS != "linux" {
		return address, func() {}, nil
	}
	handle, err := os.Open(d.path)
	if err != nil {
		return "", nil, err
	}
	return fmt.Sprintf("/proc/self/fd/%d/%s", handle.Fd(), socketFile), func() { _ = handle.Close() }, nil
}

// Dial connects to the node that runs on the directory.
func (d *Dir) Dial(ctx context.Context) (net.Conn, error) {
	address, release, err := d.socketAddress()
	if err != nil {
		return nil, err
	}
	defer release()
	return new(net.Dialer).DialContext(ctx, "unix", address)
}

// NodeAnswers reports whether a node runs on the directory, and can be reached.
func (d *Dir) NodeAnswers() bool {
	conn, err := d.Dial(context.Background())
	if err != nil {
		return false
	}
	return conn.Close() == nil
}

// IsAdminSocket reports whether path names the directory's socket, which does not exist until the node has started.
func (d *Dir) IsAdminSocket(path string) bool {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	parent, parentErr := os.Stat(filepath.Dir(path))
	own, ownErr := os.Stat(d.path)
	isInDirectory := parentErr == nil && ownErr == nil && os.SameFile(parent, own)
	return isInDirectory && filepath.Base(path) == socketFile
}
