package keyfile

import (
	"bytes"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/edgeauth/edgeauth/core"
)

const (
	pemBegin         = "-----BEGIN"
	certificateBlock = "CERTIFICATE"
)

var (
	// beginMarker must start its line: other text before it may be meant to disable the block.
	beginMarker = lazyPattern(`(?m)^[ \t"']*(-----BEGIN [^-\n]+-----)`)
	endMarker   = lazyPattern(`-----END [^-\n]+-----`)

	errCorruptPEM = errors.New("a PEM block is corrupt, or was cut off")
)

// pemBlocks returns the blocks of text, also if they are indented or their lines were joined.
// A corrupt block is an error: to skip it would put the second certificate of a chain in place of the first.
func pemBlocks(text []byte) ([]*pem.Block, error) {
	rest := restoreLines(text)
	begun := len(beginMarker().FindAllIndex(rest, -1))
	var blocks []*pem.Block
	for {
		var block *pem.Block
		block, rest = pem.Decode(rest)
		if block == nil {
			break
		}
		blocks = append(blocks, block)
	}
	if len(blocks) < begun {
		return nil, errCorruptPEM
	}
	return blocks, nil
}

// restoreLines gives each marker a line of its own, and drops indentation and empty lines.
func restoreLines(text []byte) []byte {
	text = []byte(strings.NewReplacer(`\r`, "\n", `\n`, "\n", "\u00a0", " ", "\ufeff", "").Replace(string(text)))
	text = endMarker().ReplaceAll(text, []byte("\n$0\n"))
	text = beginMarker().ReplaceAll(text, []byte("$1\n"))
	var restored []byte
	for line := range bytes.Lines(text) {
		line = bytes.TrimSpace(line)
		if len(line) > 0 {
			restored = append(restored, line...)
			restored = append(restored, '\n')
		}
	}
	return restored
}

// parsePEMKey returns the first key or certificate, and otherwise the key of a CSR.
func parsePEMKey(text []byte) (*core.Key, error) {
	blocks, err := pemBlocks(text)
	if err != nil && bytes.Contains(text, []byte("4,ENCRYPTED")) {
		return nil, errors.New("the key is encrypted, and its lines were joined or cut off; give the original file")
	}
	if err != nil {
		return nil, err
	}
	if len(blocks) == 0 {
		return nil, errors.New("no PEM block starts here; its first line must start with " + pemBegin + ", in hyphens")
	}
	first := slices.IndexFunc(blocks, isKeyBlock)
	if first < 0 {
		first = slices.IndexFunc(blocks, isCSRBlock)
	}
	if first < 0 {
		return nil, explainNoKey(blocks)
	}
	key, err := parseKeyBlock(blocks[first])
	if err != nil {
		return nil, err
	}
	return withPrivateHalf(key, blocks[first+1:]), nil
}

func explainNoKey(blocks []*pem.Block) error {
	if advice := blockAdvice(blocks); advice != nil {
		return advice
	}
	return fmt.Errorf("it holds a PEM block of type %.40q, and no key", blocks[0].Type)
}

func isKeyBlock(block *pem.Block) bool {
	return strings.HasSuffix(block.Type, "KEY") || block.Type == certificateBlock
}

func isCSRBlock(block *pem.Block) bool { return strings.HasSuffix(block.Type, "CERTIFICATE REQUEST") }

func parseKeyBlock(block *pem.Block) (*core.Key, error) {
	switch {
	case strings.Contains(block.Type+block.Headers["Proc-Type"], "ENCRYPTED"):
		return nil, errEncryptedPEM
	case block.Type == openSSHBlock:
		return parseSSHPrivate(block)
	}
	key, err := parseDERKey(block.Bytes)
	if errors.Is(err, errUnreadableCSRDER) {
		return nil, errUnreadableCSRPEM
	}
	return key, err
}

// withPrivateHalf returns the first private key of blocks if it belongs to key, and otherwise key.
// OpenSSL writes the certificates of a PKCS #12 file before their key.
func withPrivateHalf(key *core.Key, blocks []*pem.Block) *core.Key {
	at := slices.IndexFunc(blocks, func(block *pem.Block) bool { return strings.HasSuffix(block.Type, "PRIVATE KEY") })
	if at < 0 || key.Signer() != nil {
		return key
	}
	private, err := parseKeyBlock(blocks[at])
	if err != nil || !private.Equal(key) {
		return key
	}
	return private
}
