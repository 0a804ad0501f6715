package store

import (
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/edgeauth/edgeauth/internal/natskv"
)

// A store starts at the first format version, and is raised only when it is given a record that an
// older program would misread. So an upgrade can be undone, and old and new nodes can share a
// cluster, for as long as no such feature is used.
const (
	firstVersion = 1
	// limitedTrustVersion adds the subject patterns and grants of a trusted issuer, which the first would ignore.
	limitedTrustVersion = 2
	// tokenShapeVersion adds resources whose CWTs have no tag 61, only integer keys, or COSE algorithm 30 or 31.
	// An older program would issue tokens that they refuse, and miss the revocation of those that they have.
	tokenShapeVersion = 3
	// bearerClientVersion adds clients whose bearer tokens are for single routes. An older program would exchange
	// such a token for one that opens the other routes too.
	bearerClientVersion = 4
	newestVersion       = bearerClientVersion
)

func errNewerVersion(what string, version int) error {
	const format = "%s has format version %d, and this program reads up to %d; upgrade edgeauth"
	return fmt.Errorf(format, what, version, newestVersion)
}

func (f *file) version() (version int, err error) {
	err = f.read(func(tx fileTx) error {
		version, err = strconv.Atoi(string(tx.get(metaBucket, versionKey)))
		if err != nil {
			return f.corrupt(errors.New("it has no format version"))
		}
		return nil
	})
	return version, err
}

func (f *file) checkVersion() error {
	version, err := f.version()
	if version > newestVersion {
		return errNewerVersion(f.path, version)
	}
	return err
}

func (tx fileTx) putVersion(version int) error {
	return tx.put(metaBucket, versionKey, []byte(strconv.Itoa(version)))
}

func (f *file) raiseVersion(version int) error {
	present, err := f.version()
	if err != nil || present >= version {
		return err
	}
	return f.write(func(tx fileTx) error { return tx.putVersion(version) })
}

func (c *cluster) raiseVersion(version int) error {
	found, revision, err := c.readIdentity()
	if err != nil {
		return c.unavailable(err)
	}
	if found.Version >= version {
		return nil
	}
	found.Version = version
	encrypted, err := identities.encrypt(c, identityKey, &found)
	if err != nil {
		return err
	}
	write := natskv.Write{Key: identityKey, Value: encrypted, If: identityKey, Revision: revision}
	_, err = c.commit(c.state, write)
	if errors.Is(err, natskv.ErrConflict) {
		return c.raiseVersion(version)
	}
	if err != nil {
		return err
	}
	// An older node notices the version when it renews its lease, and reads nothing after that.
	time.Sleep(Lease)
	return nil
}
