package keyfile

import (
	"bytes"
	"crypto/ecdsa"
	"encoding/base64"
	"encoding/hex"
	"encoding/pem"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/fxamacker/cbor/v2"

	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/tokens/cwt"
)

// A workshop is a directory in which real tools make key files. It starts with key.pem, pub.pem and cert.pem.
type workshop struct {
	dir string
	key *core.Key
}

func newWorkshop(t *testing.T, curve string) workshop {
	kit.Program(t, "openssl", "Debian's openssl")
	dir := t.TempDir()
	shell(t, dir, "openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:"+curve+` -out key.pem
		openssl pkey -in key.pem -pubout -out pub.pem
		openssl req -x509 -key key.pem -subj /CN=device -out cert.pem`)
	return workshop{dir, kit.Must(Read(filepath.Join(dir, "key.pem")))}
}

func shell(t *testing.T, dir, script string) {
	t.Helper()
	command := exec.Command("sh", "-ec", script)
	command.Dir = dir
	if output, err := command.CombinedOutput(); err != nil {
		t.Fatalf("%s: %v: %s", script, err, output)
	}
}

// make runs a script that writes FILE, and returns the path of that file.
func (w workshop) make(t *testing.T, script string) string {
	t.Helper()
	shell(t, w.dir, "rm -f FILE NEW; "+script)
	return filepath.Join(w.dir, "FILE")
}

func (w workshop) text(name string) string {
	return string(kit.Must(os.ReadFile(filepath.Join(w.dir, name))))
}

// convert runs the command at the end of a refusal, and returns the path of the file that it writes.
func (w workshop) convert(t *testing.T, refusal error, extraFlags string) string {
	t.Helper()
	message := refusal.Error()
	shell(t, w.dir, message[strings.LastIndex(message, ": ")+2:]+extraFlags)
	return filepath.Join(w.dir, "NEW")
}

func wantKey(t *testing.T, content string, want *core.Key) *core.Key {
	t.Helper()
	key, err := Parse([]byte(content))
	if err != nil || !key.Equal(want) {
		t.Fatalf("%q: got %v, %v", content, key, err)
	}
	return key
}

func wantRefused(t *testing.T, content, cause string) {
	t.Helper()
	_, err := Parse([]byte(content))
	kit.WantError(t, err, cause)
}

func pointOf(key *core.Key) []byte { return kit.Must(key.Public().(*ecdsa.PublicKey).Bytes()) }

// keyWithZeroAt returns a P-256 key whose uncompressed point has a zero byte at index.
func keyWithZeroAt(index int) *core.Key {
	for {
		if key := kit.Key("", core.ES256); pointOf(key)[index] == 0 {
			return key
		}
	}
}

func TestRawPointsAreRead(t *testing.T) {
	for _, curve := range []string{"P-256", "P-384"} {
		w := newWorkshop(t, curve)
		point := pointOf(w.key)
		half := len(point) / 2
		w.make(t, "openssl ec -in key.pem -pubout -conv_form compressed -outform DER -out FILE")
		spki := w.text("FILE")
		compressed := spki[len(spki)-half-1:]
		w.make(t, "openssl ec -pubin -in pub.pem -text -noout | sed -n '/^pub:/,/^ASN1/p' | sed '$d' > FILE")
		for name, content := range map[string]string{
			"with 04":      fmt.Sprintf("%x\n", point),
			"without 04":   fmt.Sprintf("%X", point[1:]),
			"compressed":   fmt.Sprintf("%x", compressed),
			"colons":       strings.ReplaceAll(fmt.Sprintf("% X", point), " ", ":"),
			"spaces":       fmt.Sprintf("% x\r\n% x\r\n", point[1:1+half], point[1+half:]),
			"0x":           fmt.Sprintf("\ufeff%#x", point),
			"C array":      "{" + strings.ReplaceAll(fmt.Sprintf("%# x", point), " ", ", ") + "};",
			"X and Y":      fmt.Sprintf("X: %x\nY: %x\n", point[1:1+half], point[1+half:]),
			"openssl text": w.text("FILE"),
			"binary":       string(point[1:]),
			"base64":       base64.StdEncoding.EncodeToString(point),
			"DER in hex":   fmt.Sprintf("%x", spki),
		} {
			t.Run(curve+"/"+name, func(t *testing.T) { wantKey(t, content, w.key) })
		}
	}
}

func TestBadRawPointsAreRefusedWithTheCause(t *testing.T) {
	key := kit.Key("", core.ES256)
	valid := hex.EncodeToString(pointOf(key))
	offCurve := pointOf(key)
	offCurve[64] ^= 1
	for cause, content := range map[string]string{
		"not a point on P-256":  hex.EncodeToString(offCurve),
		"with other text":       "Slot 0: " + valid,
		"commented out":         "# " + valid,
		"odd number":            valid[:129],
		"holds 50 bytes":        valid[:100],
		"may be a private key,": valid[2:66],
	} {
		t.Run(cause, func(t *testing.T) { wantRefused(t, content, cause) })
	}
	wantKey(t, valid, key)
}

func TestRawEd25519KeyIsReadAfterTheAdvice(t *testing.T) {
	key := kit.Key("", core.Ed25519)
	raw := fmt.Sprintf("%x", key.Public())
	_, err := Parse([]byte(raw))
	kit.WantError(t, err, "Ed25519 public key")
	words := strings.Fields(err.Error())
	wantKey(t, words[len(words)-1]+raw, key)
}

func TestCoordinatesOfAnotherLengthAreReadFromFilesOnly(t *testing.T) {
	coseKey := func(x, y any) []byte { return kit.Must(cbor.Marshal(map[int]any{1: 2, -1: 1, -2: x, -3: y})) }
	for name, zeroAt := range map[string]int{"x": 1, "y": 33} {
		t.Run(name, func(t *testing.T) {
			key := keyWithZeroAt(zeroAt)
			point := pointOf(key)
			x, y := point[1:33], point[33:]
			short := coseKey(bytes.TrimLeft(x, "\x00"), bytes.TrimLeft(y, "\x00"))
			signed := coseKey(append([]byte{0}, x...), append([]byte{0}, y...))
			for _, encoded := range [][]byte{short, signed} {
				wantKey(t, string(encoded), key)
				_, err := cwt.ParseKey(encoded)
				kit.WantError(t, err, "32 bytes each")
			}
			shortPoint := slices.Delete(slices.Clone(point), zeroAt, zeroAt+1)
			wantKey(t, hex.EncodeToString(shortPoint), key)
			wantKey(t, hex.EncodeToString(shortPoint[1:]), key)

			wantRefused(t, string(coseKey(x[:31], y)), "not a point")
			wantRefused(t, string(coseKey(x[1:], y[31]%2 == 1)), "not a point") // nothing would show a wrong x
			wantKey(t, string(coseKey(x, y[31]%2 == 1)), key)
		})
	}
}

func TestPEMIsReadHoweverItWasPasted(t *testing.T) {
	w := newWorkshop(t, "P-256")
	for name, paste := range map[string]func(string) string{
		"spaces":          strings.NewReplacer("\n", " ").Replace,
		"joined":          strings.NewReplacer("\n", "").Replace,
		"escaped":         strings.NewReplacer("\n", `\r\n`).Replace,
		"JSON string":     func(text string) string { return fmt.Sprintf("%q", text) },
		"no-break spaces": strings.NewReplacer("\n", "\u00a0\n\u00a0").Replace,
	} {
		t.Run(name, func(t *testing.T) {
			for _, file := range []string{"key.pem", "pub.pem", "cert.pem"} {
				wantKey(t, paste(w.text(file)), w.key)
			}
			chain, err := ReadCertificates(kit.File(t, []byte(paste(w.text("cert.pem")+w.text("cert.pem")))))
			if err != nil || len(chain) != 2 {
				t.Fatalf("got %d certificates, %v", len(chain), err)
			}
		})
	}
}

func TestCorruptCertificateDoesNotPromoteTheNextOne(t *testing.T) {
	device, authority := newWorkshop(t, "P-256"), newWorkshop(t, "P-256")
	chain := device.text("cert.pem") + authority.text("cert.pem")
	corrupt := strings.Replace(chain, "MII", "M?I", 1)
	wantRefused(t, corrupt, "corrupt")
	_, err := ReadCertificates(kit.File(t, []byte(corrupt)))
	kit.WantError(t, err, "corrupt")
	wantKey(t, chain, device.key)
}

func TestFilesOfOpenSSLAreRead(t *testing.T) {
	const explicit = "openssl ec -in key.pem -param_enc explicit"
	const request = "openssl req -new -key key.pem -subj /CN=device"
	for _, curve := range []string{"P-256", "P-384"} {
		w := newWorkshop(t, curve)
		for name, c := range map[string]struct {
			script  string
			private bool
		}{
			"explicit SPKI":        {explicit + " -pubout", false},
			"explicit SPKI in DER": {explicit + " -pubout -outform DER", false},
			"explicit, compressed": {explicit + " -pubout -conv_form compressed", false},
			"explicit SEC 1":       {explicit, true},
			"explicit, no public":  {explicit + " -no_public -outform DER", true},
			"explicit PKCS #8":     {explicit + " | openssl pkcs8 -topk8 -nocrypt", true},
			"compressed SPKI":      {"openssl ec -in key.pem -pubout -conv_form compressed", false},
			"CSR":                  {request, false},
			"CSR of Windows":       {request + " -newhdr", false},
			"CSR in DER":           {request + " -outform DER", false},
			"CSR, then key":        {request + "; cat key.pem", true},
			"certificate and key":  {"cat cert.pem key.pem", true},
			"padded DER":           {`openssl pkey -in key.pem -pubout -outform DER; printf '\0\0\377\n'`, false},
		} {
			t.Run(curve+"/"+name, func(t *testing.T) {
				w.make(t, "("+c.script+") > FILE")
				if key := wantKey(t, w.text("FILE"), w.key); (key.Signer() != nil) != c.private {
					t.Fatalf("private is %t", !c.private)
				}
			})
		}
	}
}

// Another generator makes another group of keys (CVE-2020-0601), so no parameter may differ from the named curve's.
func TestExplicitParametersMustBeThoseOfTheCurve(t *testing.T) {
	w := newWorkshop(t, "P-256")
	w.make(t, "openssl ec -in key.pem -param_enc explicit -pubout -outform DER -out FILE")
	valid := w.text("FILE")
	curve := w.key.Public().(*ecdsa.PublicKey).Params()
	a := curve.P.Bytes()
	a[31] -= 3
	for name, number := range map[string][]byte{
		"p": curve.P.Bytes(), "a": a, "b": curve.B.Bytes(), "n": curve.N.Bytes(),
		"Gx": curve.Gx.Bytes(), "Gy": curve.Gy.Bytes(),
	} {
		t.Run(name, func(t *testing.T) {
			changed := []byte(valid)
			changed[strings.Index(valid, string(number))+31] ^= 1
			wantRefused(t, string(changed), "explicit curve parameters")
		})
	}
	wantKey(t, valid, w.key)
}

func TestCSRMustBeSignedByItsKey(t *testing.T) {
	w := newWorkshop(t, "P-256")
	w.make(t, "openssl req -new -key key.pem -subj /CN=device -outform DER -out FILE")
	wantRefused(t, strings.Replace(w.text("FILE"), "device", "devise", 1), "CSR")
	wantKey(t, w.text("FILE"), w.key)
}

func TestUnsupportedCurvesAreNamed(t *testing.T) {
	w := newWorkshop(t, "P-256")
	for _, curve := range []string{"secp256k1", "brainpoolP256r1"} {
		t.Run(curve, func(t *testing.T) {
			for _, half := range []string{"", " | openssl pkey", " | openssl pkey -pubout"} {
				_, err := Read(w.make(t, "openssl ecparam -genkey -name "+curve+half+" > FILE"))
				kit.WantError(t, err, curve)
			}
		})
	}
}

func TestRefusalsNameACommandThatWorks(t *testing.T) {
	const passOut, passIn = " -passout pass:secret", " -passin pass:secret"
	const bundle = "openssl pkcs12 -export -inkey key.pem -in cert.pem" + passOut
	const encrypted = "openssl pkcs8 -topk8 -in key.pem" + passOut
	const explicit = "openssl ec -in key.pem -param_enc explicit -out e.pem; openssl req -new -key e.pem -subj /CN=a"
	const chain = "openssl crl2pkcs7 -nocrl -certfile cert.pem"
	w := newWorkshop(t, "P-256")
	for name, c := range map[string]struct {
		script, format, flags string
		private, certificate  bool
	}{
		"PKCS #12":          {bundle, "PKCS #12", passIn, true, true},
		"PEM in base64":     {"openssl base64 -in cert.pem", "base64", "", false, true},
		"encrypted DER":     {encrypted + " -outform DER", "encrypted", passIn, true, false},
		"encrypted, 3DES":   {encrypted + " -outform DER -v1 PBE-SHA1-3DES", "encrypted", passIn, true, false},
		"encrypted PEM":     {encrypted, "encrypted", passIn, true, false},
		"encrypted SEC 1":   {"openssl ec -in key.pem -aes128" + passOut, "encrypted", passIn, true, false},
		"PKCS #7":           {chain, "PKCS #7", "", false, true},
		"PKCS #7 in DER":    {chain + " -outform DER", "PKCS #7", "", false, true},
		"trusted":           {"openssl x509 -in cert.pem -trustout", "TRUSTED", "", false, true},
		"explicit cert":     {explicit + " -x509", "certificate", "", false, false},
		"explicit DER cert": {explicit + " -x509 -outform DER", "certificate", "", false, false},
		"explicit CSR":      {explicit, "CSR", "", false, false},
		"explicit DER CSR":  {explicit + " -outform DER", "CSR", "", false, false},
	} {
		t.Run(name, func(t *testing.T) {
			path := w.make(t, "("+c.script+") > FILE")
			_, err := Read(path)
			kit.WantError(t, err, c.format)
			key, err := Read(w.convert(t, err, c.flags))
			if err != nil || !key.Equal(w.key) || (key.Signer() != nil) != c.private {
				t.Fatalf("got %v, %v", key, err)
			}
			if !c.certificate {
				return
			}
			_, err = ReadCertificates(path)
			kit.WantError(t, err, c.format)
			if _, err := ReadCertificates(w.convert(t, err, c.flags)); err != nil {
				t.Fatal(err)
			}
		})
	}
}

func TestCSRIsNotTakenForACertificate(t *testing.T) {
	w := newWorkshop(t, "P-256")
	_, err := ReadCertificates(w.make(t, "openssl req -new -key key.pem -subj /CN=device -out FILE"))
	kit.WantError(t, err, "CSR")
	if _, err := ReadCertificates(w.make(t, "sed '1d;$d' cert.pem > FILE")); err != nil {
		t.Fatal(err)
	}
}

func sshKey(t *testing.T, flags string) (w workshop, line string) {
	kit.Program(t, "ssh-keygen", "Debian's openssh-client")
	dir := t.TempDir()
	shell(t, dir, "ssh-keygen -q -N '' -C device -f id "+flags)
	w = workshop{dir, kit.Must(Read(filepath.Join(dir, "id")))}
	return w, w.text("id.pub")
}

func TestDisabledKeysAreNotRead(t *testing.T) {
	old, oldLine := sshKey(t, "-t ed25519")
	current, currentLine := sshKey(t, "-t ecdsa")
	oldPEM := strings.ReplaceAll(string(kit.Must(Marshal(old.key, "pem", false))), "\n", " ") + "\n"
	for _, mark := range []string{"# ", "#", "  # no longer used: ", "// ", "; "} {
		t.Run(mark, func(t *testing.T) {
			for _, line := range []string{oldLine, oldPEM} {
				wantRefused(t, mark+line, "commented out")
				wantKey(t, mark+line+currentLine, current.key)
			}
		})
	}
	wantRefused(t, "@revoked * "+oldLine, "revoked")
	wantRefused(t, "no-pty # "+oldLine, "OpenSSH")
	wantRefused(t, oldLine+currentLine, "several")
	for _, prefix := range []string{"", "gw.example ", `no-pty,command="echo a, b" `} {
		wantKey(t, prefix+oldLine, old.key)
	}
}

func TestOpenSSHKeysOfOtherFormsAreConverted(t *testing.T) {
	w, _ := sshKey(t, "-t ed25519")
	_, err := Read(w.make(t, "ssh-keygen -e -f id.pub > FILE"))
	kit.WantError(t, err, "RFC 4716")
	if key, err := Read(w.convert(t, err, "")); err != nil || !key.Equal(w.key) {
		t.Fatalf("got %v, %v", key, err)
	}
	_, err = Read(w.make(t, "ssh-keygen -q -s id -I device id.pub; mv id-cert.pub FILE"))
	kit.WantError(t, err, "ssh-ed25519-cert")
}

func TestOpenSSHSeedMustFitItsPublicKey(t *testing.T) {
	w, _ := sshKey(t, "-t ed25519")
	block, _ := pem.Decode([]byte(w.text("id")))
	public := kit.Hex(fmt.Sprintf("%x", w.key.Public()))
	block.Bytes[bytes.LastIndex(block.Bytes, public)-1] ^= 1
	wantRefused(t, string(pem.EncodeToMemory(block)), "does not fit")
	wantKey(t, w.text("id"), w.key)
}
