package statedir

import (
	"archive/zip"
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
)

// The limits of a backup that is to be restored.
const (
	maxBackupBytes = 4 << 30
	// maxMemberBytes is for the keystore and the configuration, which are read into memory.
	maxMemberBytes = 16 << 20
	// maxIndexBytes is for the list of files at the end of a zip file, which is read into memory too.
	maxIndexBytes = 1 << 20
	// The store's records are encrypted, so only its empty pages compress well. A store that unpacks to more than
	// storeSlackBytes plus maxExpansion times the size of the zip file is a zip bomb.
	storeSlackBytes = 32 << 20
	maxExpansion    = 20
)

var errNoZip = errors.New(`it is not a zip file, or not a whole one; it must be what "edgeauth backup" wrote`)

// openBackup checks the size of a backup, and the sizes that it states for its files, before anything is unpacked.
// Package zip then refuses to unpack more than is stated.
func openBackup(file *os.File) (*zip.Reader, error) {
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	if info.Size() > maxBackupBytes {
		return nil, errTooLarge("it", uint64(info.Size()), maxBackupBytes)
	}
	source := &indexReader{file: file}
	archive, err := zip.NewReader(source, info.Size())
	if errors.Is(err, zip.ErrFormat) {
		return nil, errNoZip
	}
	if err != nil {
		return nil, err
	}
	source.indexIsRead = true

	limits := map[string]uint64{
		KeystoreFile: maxMemberBytes,
		ConfigFile:   maxMemberBytes,
		StoreFile:    min(storeSlackBytes+maxExpansion*uint64(info.Size()), maxBackupBytes),
	}
	for _, name := range backedUp {
		if err := checkMember(archive, name, limits[name]); err != nil {
			return nil, err
		}
	}
	return archive, nil
}

// checkMember opens the file as unpack will, since several entries of a zip file can stand for one name.
func checkMember(archive *zip.Reader, name string, limit uint64) error {
	if !slices.ContainsFunc(archive.File, func(file *zip.File) bool { return file.Name == name }) {
		return fmt.Errorf(`it holds no %s; it must be what "edgeauth backup" wrote`, name)
	}
	member, err := archive.Open(name)
	if err != nil {
		return err
	}
	defer func() { _ = member.Close() }()
	info, err := member.Stat()
	if err != nil {
		return err
	}
	if size := uint64(info.Size()); size > limit {
		return errTooLarge("its "+name, size, limit)
	}
	return nil
}

func errTooLarge(what string, size, limit uint64) error {
	return fmt.Errorf("%s has %d bytes, and the limit is %d MiB", what, size, limit>>20)
}

// An indexReader stops package zip from reading more than maxIndexBytes while that lists the files.
type indexReader struct {
	file        *os.File
	bytesRead   int
	indexIsRead bool
}

func (r *indexReader) ReadAt(buffer []byte, offset int64) (int, error) {
	if !r.indexIsRead {
		r.bytesRead += len(buffer)
		if r.bytesRead > maxIndexBytes {
			return 0, errors.New("it holds too many files to be a backup")
		}
	}
	return r.file.ReadAt(buffer, offset)
}

// CheckZipSignature looks at the first bytes, which is all that can be checked of a stream before it is copied.
func CheckZipSignature(source *bufio.Reader) error {
	const signature = "PK\x03\x04"
	start, err := source.Peek(len(signature))
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	if string(start) != signature {
		return errNoZip
	}
	return nil
}

// copyBackup copies in pieces, and stops when ctx ends or the source turns out to have more than limit bytes.
func copyBackup(ctx context.Context, w io.Writer, source io.Reader, limit int64) error {
	const piece = 1 << 20
	for total := int64(0); ctx.Err() == nil; {
		copied, err := io.CopyN(w, source, piece)
		total += copied
		if total > limit {
			return fmt.Errorf("it exceeds the limit of %d MiB", limit>>20)
		}
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
	}
	return ctx.Err()
}

// CheckBackupFile makes the checks that need no copy of a backup. A pipe passes, since it can be read only once.
func CheckBackupFile(file *os.File) error {
	info, err := file.Stat()
	if err != nil {
		return err
	}
	if !info.Mode().IsRegular() {
		return nil
	}
	_, err = openBackup(file)
	return err
}
