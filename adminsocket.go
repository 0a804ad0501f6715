package edgeauth

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"runtime"

	"github.com/edgeauth/edgeauth/core"
)

// An operation is written once, as a method of the directory. It runs in this
// process, or in the node that holds the directory, by way of the node's Unix socket.
type operation[In, Out any] struct {
	path string
	run  func(*directory, context.Context, In) (Out, error)
	// about names, for the audit log, what the operation changes. It is nil for one that only reads.
	about func(In) string
}

type none struct{}

func (n *Node) serveAdmin() error {
	routes := http.NewServeMux()
	for _, mount := range []func(*http.ServeMux, *directory){
		addClient.mount, listClients.mount, removeClient.mount, rotateSecret.mount, checkClients.mount, importClients.mount,
		addResource.mount, listResources.mount, removeResource.mount, addUser.mount, listUsers.mount, removeUser.mount, signOut.mount,
		addTrustedIssuer.mount, listTrustedIssuers.mount, removeTrustedIssuer.mount, enrol.mount, mintToken.mount, verifyToken.mount, revokeToken.mount,
		listKeys.mount, rotateKeys.mount, revokeKey.mount, exportKey.mount, exportPublicKey.mount, sealKeys.mount,
		readAddresses.mount, readStatus.mount, trustClock.mount, checkStore.mount, reload.mount, checkBackup.mount, restart.mount,
	} {
		mount(routes, n.directory)
	}
	routes.HandleFunc("POST "+backupPath, n.directory.serveBackup)
	path := n.directory.path(socketFile)
	if err := removeStaleSocket(path); err != nil {
		return err
	}
	listener, err := atSocket(n.directory.dir, func(address string) (*net.UnixListener, error) {
		return net.ListenUnix("unix", &net.UnixAddr{Name: address, Net: "unix"})
	})
	if err != nil {
		return fmt.Errorf("opening %s: %w", path, err)
	}
	listener.SetUnlinkOnClose(false)
	socket := adminListener{listener, path}
	if err := os.Chmod(path, 0o600); err != nil {
		return errors.Join(err, socket.Close())
	}
	n.serveHTTP(socket, routes, nil)
	return nil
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

// An adminListener removes its socket by the real path, which may not be the address it was bound to.
type adminListener struct {
	net.Listener
	path string
}

func (l adminListener) Close() error {
	_ = os.Remove(l.path)
	return l.Listener.Close()
}

// atSocket calls use with the socket's address. An address holds about 100
// bytes, so on Linux a deep directory is reached through a descriptor.
func atSocket[T any](dir string, use func(address string) (T, error)) (result T, err error) {
	address := filepath.Join(dir, socketFile)
	if len(address) < 100 && address[0] != '@' || runtime.GOOS != "linux" {
		return use(address)
	}
	handle, err := os.Open(dir)
	if err != nil {
		return result, err
	}
	defer func() { _ = handle.Close() }()
	return use(fmt.Sprintf("/proc/self/fd/%d/%s", handle.Fd(), socketFile))
}

func dialSocket(ctx context.Context, dir string) (net.Conn, error) {
	return atSocket(dir, func(address string) (net.Conn, error) { return new(net.Dialer).DialContext(ctx, "unix", address) })
}

func nodeAnswers(dir string) bool {
	conn, err := dialSocket(context.Background(), dir)
	return err == nil && conn.Close() == nil
}

func socketClient(dir string) *http.Client {
	return &http.Client{Transport: &http.Transport{
		DisableKeepAlives: true,
		DialContext:       func(ctx context.Context, _, _ string) (net.Conn, error) { return dialSocket(ctx, dir) },
	}}
}

// sentinels are the errors that keep their identity across the socket.
var sentinels = map[int]error{http.StatusGone: core.ErrNotFound, http.StatusConflict: ErrExists}

type remoteError struct {
	message  string
	sentinel error
}

func (e remoteError) Error() string { return e.message }
func (e remoteError) Unwrap() error { return e.sentinel }

func (op operation[In, Out]) perform(ctx context.Context, f *directory, in In) (Out, error) {
	out, err := op.run(f, ctx, in)
	if op.about != nil {
		event := core.Event{Kind: core.Administered, Action: op.path[1:], Failed: err != nil}
		if err == nil { // what was refused may be a secret in the wrong place
			event.Target = op.about(in)
		}
		f.observe.Tell(event)
	}
	return out, err
}

func (op operation[In, Out]) mount(routes *http.ServeMux, f *directory) {
	routes.HandleFunc("POST "+op.path, func(w http.ResponseWriter, r *http.Request) {
		var in In
		var out Out
		err := decodeStrictly(r.Body, &in)
		if err == nil {
			out, err = op.perform(r.Context(), f, in)
		}
		answer(w, out, err)
	})
}

// decodeStrictly keeps an older node from dropping a newer command's option in silence.
func decodeStrictly(body io.Reader, into any) error {
	decoder := json.NewDecoder(body)
	decoder.DisallowUnknownFields()
	return decoder.Decode(into)
}

func answer(w http.ResponseWriter, out any, err error) {
	if err == nil {
		_ = json.NewEncoder(w).Encode(out)
		return
	}
	status := http.StatusBadRequest
	for code, sentinel := range sentinels {
		if errors.Is(err, sentinel) {
			status = code
		}
	}
	http.Error(w, err.Error(), status)
}

func (op operation[In, Out]) call(ctx context.Context, admin *Admin, in In) (out Out, err error) {
	if admin.directory != nil {
		return op.perform(ctx, admin.directory, in)
	}
	err = admin.stream(ctx, op.path, in, func(body io.Reader) error { return json.NewDecoder(body).Decode(&out) })
	return out, err
}

// stream posts in to the running node, and has read take its answer.
func (a *Admin) stream(ctx context.Context, path string, in any, read func(io.Reader) error) error {
	body, err := json.Marshal(in)
	if err != nil {
		return err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://node"+path, bytes.NewReader(body))
	if err != nil {
		return err
	}
	response, err := a.remote.Do(request)
	if err != nil {
		return fmt.Errorf("reaching the running node: %w", errors.Unwrap(err))
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode == http.StatusOK {
		return read(response.Body)
	}
	if body, err = io.ReadAll(response.Body); err != nil {
		return err
	}
	return remoteError{string(bytes.TrimSpace(body)), sentinels[response.StatusCode]}
}
