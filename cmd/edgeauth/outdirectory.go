package main

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/edgeauth/edgeauth"
)

// An outDirectory gets a file of credentials for each device. It overwrites none.
type outDirectory struct {
	dir, format string
	written     []string
}

var outExtensions = map[string]string{"json": ".json", "cbor": ".cbor", "c": ".h"}

func (o *outDirectory) register(command *cobra.Command, whom string) {
	o.format = "json"
	command.Flags().StringVar(&o.dir, "out", "", "`directory` that gets a file of credentials for "+whom)
	choiceFlag(command, &o.format, "out-format", "form of that file", "json", "cbor", "c")
	command.PreRunE = func(*cobra.Command, []string) error {
		if info, err := os.Stat(o.dir); err == nil && !info.IsDir() || o.dir == "" && o.format != "json" {
			return errors.New("--out must name a directory")
		}
		return nil
	}
}

// path percent-encodes all that could lead out of the directory, hide the file or name a device of Windows.
func (o *outDirectory) path(id string) string {
	const longest = 200
	stem, _, _ := strings.Cut(strings.ToUpper(id), ".")
	isDevice := slices.Contains([]string{"CON", "PRN", "AUX", "NUL", "COM", "LPT"}, strings.TrimRight(stem, "0123456789")) && len(stem) <= 4
	var name []byte
	for i, b := range []byte(id) {
		if isPlain(b) && (i > 0 || !isDevice && b != '.' && b != '-') {
			name = append(name, b)
		} else {
			name = fmt.Appendf(name, "%%%02X", b)
		}
	}
	if hash := sha256.Sum256([]byte(id)); len(name) > longest {
		name = fmt.Appendf(name[:longest], "~%x", hash[:8])
	}
	return filepath.Join(o.dir, string(name)+outExtensions[o.format])
}

func isPlain(b byte) bool {
	return 'a' <= b|0x20 && b|0x20 <= 'z' || strings.IndexByte("0123456789-_.", b) >= 0
}

func errFileExists(path string) error {
	return fmt.Errorf("%s is already there, and is not overwritten; name another --out", path)
}

func (o *outDirectory) checkFree(id string) error {
	if _, err := os.Lstat(o.path(id)); o.dir != "" && err == nil {
		return errFileExists(o.path(id))
	}
	return nil
}

func (o *outDirectory) writeClients(ctx context.Context, all []edgeauth.Credentials, progress func(done int)) error {
	for i, credentials := range all {
		content, err := encodeCredentials(o.format, credentials, nil)
		if err = cmp.Or(ctx.Err(), err); err == nil {
			err = o.write(credentials.ClientID, content)
		}
		if err != nil {
			return err
		}
		progress(i + 1)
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

// settle removes the files after a failure, unless their clients may have been registered after all.
func (o *outDirectory) settle(failure error, unregistered func() bool) error {
	if failure == nil || len(o.written) == 0 {
		return failure
	}
	if !unregistered() {
		return fmt.Errorf("%w; the files in %s are kept, since their clients may be registered", failure, o.dir)
	}
	for _, path := range o.written {
		_ = os.Remove(path)
	}
	return failure
}
