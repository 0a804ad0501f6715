package main

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth/admin"
)

// An outDirectory is the directory of --out, which gets a credentials file for each device. No file is overwritten.
type outDirectory struct {
	dir, format string
	written     []string
}

var outExtensions = map[string]string{"json": ".json", "cbor": ".cbor", "c": ".h"}

func (o *outDirectory) register(command *cobra.Command, whom string) {
	command.Flags().StringVar(&o.dir, "out", "", "`directory` that gets a credentials file for "+whom)
	o.registerFormat(command)
	command.PreRunE = func(*cobra.Command, []string) error {
		info, err := os.Stat(o.dir)
		isFile := err == nil && !info.IsDir()
		hasOnlyFormat := o.dir == "" && o.format != "json"
		if isFile || hasOnlyFormat {
			return errors.New("--out must name a directory")
		}
		return nil
	}
}

func (o *outDirectory) registerFormat(command *cobra.Command) {
	o.format = "json"
	choiceFlag(command, &o.format, "out-format", "format of that file", "json", "cbor", "c")
}

// path returns the path of the file for id. It percent-encodes every byte that could lead out of the directory, hide
// the file, or name a Windows device. A long name is cut, and ends in a hash of the ID.
func (o *outDirectory) path(id string) string {
	const maxLength = 200
	hasUnsafeStart := strings.HasPrefix(id, ".") || strings.HasPrefix(id, "-") || isWindowsDevice(id)
	var name []byte
	for i, b := range []byte(id) {
		if !isPlain(b) || i == 0 && hasUnsafeStart {
			name = fmt.Appendf(name, "%%%02X", b)
		} else {
			name = append(name, b)
		}
	}
	if len(name) > maxLength {
		hash := sha256.Sum256([]byte(id))
		name = fmt.Appendf(name[:maxLength], "~%x", hash[:8])
	}
	return filepath.Join(o.dir, string(name)+outExtensions[o.format])
}

// isWindowsDevice reports whether Windows reserves a file name, such as NUL or com1.txt.
func isWindowsDevice(name string) bool {
	stem, _, _ := strings.Cut(strings.ToUpper(name), ".")
	letters := strings.TrimRight(stem, "0123456789")
	return len(stem) <= 4 && slices.Contains([]string{"CON", "PRN", "AUX", "NUL", "COM", "LPT"}, letters)
}

// isPlain reports whether b needs no escape in a file name or a C string.
func isPlain(b byte) bool {
	isLetter := 'a' <= b && b <= 'z' || 'A' <= b && b <= 'Z'
	return isLetter || strings.IndexByte("0123456789-_.", b) >= 0
}

func errFileExists(path string) error {
	return fmt.Errorf("%s already exists, and is not overwritten; name another --out", path)
}

func (o *outDirectory) checkNoFile(id string) error {
	if _, err := os.Lstat(o.path(id)); o.dir != "" && err == nil {
		return errFileExists(o.path(id))
	}
	return nil
}

// writeClients writes the file of each client. all has their credentials, in the same order.
func (o *outDirectory) writeClients(
	ctx context.Context, node *admin.Admin, clients []admin.Client, all []admin.Credentials, progress func(done int),
) error {
	at, err := readSite(ctx, node)
	if err != nil {
		return err
	}
	for i, credentials := range all {
		if err := ctx.Err(); err != nil {
			return err
		}
		content, err := encodeClient(o.format, credentials, at.clientSettings(clients[i]))
		if err != nil {
			return err
		}
		if err := o.write(credentials.ClientID, content); err != nil {
			return err
		}
		progress(i + 1)
	}
	return syncFiles(o.dir, o.written)
}

// writeOne writes and syncs the only file of a command.
func (o *outDirectory) writeOne(id string, content []byte) error {
	if err := o.write(id, content); err != nil {
		return err
	}
	return syncFiles(o.dir, o.written)
}

func (o *outDirectory) write(id string, content []byte) error {
	if len(o.written) == 0 {
		if err := os.MkdirAll(o.dir, 0o700); err != nil {
			return err
		}
	}
	path := o.path(id)
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, os.ErrExist) {
		return errFileExists(path)
	}
	if err != nil {
		return err
	}
	o.written = append(o.written, path)
	_, err = file.Write(content)
	return errors.Join(err, file.Close())
}

// removeWritten removes the files that this command has written.
func (o *outDirectory) removeWritten() {
	for _, path := range o.written {
		_ = os.Remove(path)
	}
}
