package sigtable_test

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/fips140"
	"os"
	"os/exec"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/sigtable"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

func checkVector(t *testing.T, key crypto.PublicKey, message, signature []byte) {
	for _, size := range []sigtable.Size{sigtable.Small, sigtable.Large} {
		table := sigtable.New(key, size)
		acceptsAltered := table.Verify(append(message, 0), signature) ||
			table.Verify(message, signature[:63]) ||
			table.Verify(message, append(signature, 0))
		if !table.Verify(message, signature) || acceptsAltered {
			t.Errorf("size %d is wrong about %x", size, signature)
		}
	}
}

func TestVectorsOfRFC6979(t *testing.T) {
	text := kit.Spec(t, "rfc6979.txt")
	text = text[strings.LastIndex(text, "A.2.5."):]
	point := regexp.MustCompile(`Ux=(\w{64})Uy=(\w{64})`).FindStringSubmatch(text)
	key := kit.Must(ecdsa.ParseUncompressedPublicKey(elliptic.P256(), kit.Hex("04"+point[1]+point[2])))
	pattern := regexp.MustCompile(`SHA-256,message="(\w+)":k=\w{64}r=(\w{64})s=(\w{64})`)
	for _, vector := range pattern.FindAllStringSubmatch(text, 2)[:2] {
		checkVector(t, key, []byte(vector[1]), kit.Hex(vector[2]+vector[3]))
	}
}

func TestVectorsOfRFC8032(t *testing.T) {
	text := regexp.MustCompile(`Josefsson&Liusvaara.*?January2017`).ReplaceAllString(kit.Spec(t, "rfc8032.txt"), "")
	const pattern = `ALGORITHM:Ed25519SECRETKEY:\w+?PUBLICKEY:(\w{64})MESSAGE\(.*?\):([0-9a-f]*)SIGNATURE:(\w{128})`
	vectors := regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1)
	if len(vectors) != 5 {
		t.Fatalf("§7.1 has 5 vectors, and %d were found", len(vectors))
	}
	for _, vector := range vectors {
		checkVector(t, ed25519.PublicKey(kit.Hex(vector[1])), kit.Hex(vector[2]), kit.Hex(vector[3]))
	}
}

func TestFIPSModeHasNoTables(t *testing.T) {
	hasTable := sigtable.New(kit.Key("", core.ES256).Public(), sigtable.Small) != nil
	if hasTable == fips140.Enabled() {
		t.Errorf("FIPS mode is %t, and a table %[1]t", hasTable)
	}
	if !fips140.Enabled() && runtime.GOARCH == "amd64" {
		again := exec.Command(os.Args[0], "-test.run", t.Name())
		again.Env = append(os.Environ(), "GODEBUG=fips140=on")
		if output, err := again.CombinedOutput(); err != nil && !bytes.Contains(output, []byte("purego")) {
			t.Errorf("%v: %s", err, output)
		}
	}
}
