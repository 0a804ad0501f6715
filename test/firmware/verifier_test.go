package firmware_test

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/verifier"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/tokens/cwt"
)

const (
	issuerURL = "https://gw.example"
	today     = 1_800_000_000
)

// Each token that both accept is asked about each of these methods on each of these paths.
var (
	methods = []string{"GET", "POST", "PUT", "DELETE", "FETCH", "PATCH", "iPATCH"}
	paths   = []string{"/", "/lamp", "/lamp/", "/lam", "/Lamp", "/lamp?a=1", "/a%20b", "/a:b/c"}
)

// neededScope is the plain scope that opens a path.
func neededScope(path int) string { return []string{"read", "write"}[path%2] }

// A jury is the C verifier and the Go verifier, with the same key and the same time.
type jury struct {
	c         *process
	golang    *verifier.Verifier
	random    *rand.Rand
	algorithm int
	key       []byte
	// cnonce is nil unless they are clockless.
	cnonce []byte
}

const keyID = "k1"

func newJury(t *testing.T, b *board, algorithm int, cipher core.Algorithm, isClockless bool) *jury {
	j := &jury{random: rand.New(rand.NewPCG(uint64(algorithm), 1)), algorithm: algorithm, key: someBytes(16)}
	if cipher == core.AESCCM256 {
		j.key = someBytes(32)
	}
	// The two would give out different cnonces, so goOpen compares the token's with that of C.
	j.golang = kit.Must(verifier.New(verifier.Config{
		Audiences:     []string{"lamp"},
		Keys:          kit.Ring(issuerURL, kit.Must(core.NewSecretKey(keyID, cipher, j.key))),
		Decoders:      []core.Decoder{cwt.Codec{}},
		Clockless:     isClockless,
		NoClientNonce: true,
		Now:           func() time.Time { return time.Unix(today, 0) },
	}))
	j.c = startProcess(t, b, b.harness())
	t.Cleanup(j.c.kill)
	j.c.must(commandProvision, 0, encode(cborMap{
		"audience", "lamp",
		"issuer", issuerURL,
		"key", cborMap{1, 4, 2, []byte(keyID), -1, j.key},
		"cipher", algorithm,
		"clockless", isClockless,
	}))
	started := j.c.must(commandVerifierInit, 0, today)
	if isClockless {
		j.cnonce = started.strings[0]
	}
	return j
}

// A verdict is what the two make of one token.
type verdict struct {
	token, claims []byte
	cErr          status
	goErr         error
	// If C accepts the token, these list the requests that only one of them admits. If Go has refused it, Go decides
	// by the scope from before the alteration.
	onlyC, onlyGo []string
}

func (v verdict) String() string {
	const format = "C: %v; Go: %v; only C admits %v; only Go admits %v; claims %x; token %x"
	return fmt.Sprintf(format, v.cErr, v.goErr, v.onlyC, v.onlyGo, v.claims, v.token)
}

func (v verdict) bothAccept() bool { return v.cErr == success && v.goErr == nil }

func (v verdict) bothAdmitTheSame() bool { return v.bothAccept() && v.onlyC == nil && v.onlyGo == nil }

func (v verdict) bothRefuse() bool { return v.cErr != success && v.goErr != nil }

func (v verdict) onlyCAccepts() bool { return v.cErr == success && v.goErr != nil && v.onlyC == nil }

// onlyGoAccepts demands that C says that it cannot read the token, and gives no other reason.
func (v verdict) onlyGoAccepts() bool {
	return v.goErr == nil && slices.Contains([]status{errMalformed, errTooLarge, errUnsupported}, v.cErr)
}

func (v verdict) onlyGoAdmits() bool { return v.bothAccept() && v.onlyC == nil && v.onlyGo != nil }

// judge alters a new valid token, and shows it to both.
func (j *jury) judge(t *testing.T, alter func(*draft)) verdict {
	d := newDraft(j.random, today, j.algorithm, []byte(keyID), j.key, j.cnonce)
	unaltered := kit.Must(cwt.ParseScope(encode(d.claims.get(scope))))
	alter(d)
	plaintext := d.changeClaims(encode(d.claims))
	token := d.token(plaintext)
	opened := j.c.call(commandVerifierOpen, 0, token)
	if opened.status == errHarnessHasDied {
		t.Fatalf("the token was %x", token)
	}
	claims, err := j.goOpen(t, token)
	v := verdict{token: token, claims: plaintext, cErr: opened.status, goErr: err}
	if v.cErr != success {
		return v
	}
	if v.goErr != nil {
		v.onlyC, v.onlyGo = j.compareRequests(unaltered)
		return v
	}
	got := fmt.Sprintf("%d %x", opened.numbers[0], opened.strings)
	if want := describe(claims.Confirmation); got != want {
		t.Errorf("C has the key %s, and Go %s; token %x", got, want, token)
	}
	v.onlyC, v.onlyGo = j.compareRequests(claims.Scope)
	return v
}

func (j *jury) goOpen(t *testing.T, token []byte) (*core.Claims, error) {
	checked, err := j.golang.CheckToken(t.Context(), token)
	if err != nil {
		return nil, err
	}
	if j.cnonce != nil && !bytes.Equal(checked.Claims.ClientNonce, j.cnonce) {
		return nil, errors.New("the cnonce is wrong")
	}
	return &checked.Claims, nil
}

// describe writes a key as judge writes an edgeauth_confirmation.
func describe(c core.Confirmation) string {
	const oscore, psk, onlyID = 1, 2, 3
	if c.Key == nil {
		return fmt.Sprintf("%d %x", onlyID, []string{c.KeyID, "", "", ""})
	}
	kind := psk
	if c.Key.Algorithm() == core.MasterSecret {
		kind = oscore
	}
	return fmt.Sprintf("%d %x", kind, []string{c.Key.ID(), string(c.Key.Secret()), c.Salt, c.IDContext})
}

// compareRequests compares the grant that C has just made with a scope.
func (j *jury) compareRequests(granted core.Scope) (onlyC, onlyGo []string) {
	args := []any{len(paths)}
	for i, path := range paths {
		args = append(args, path, neededScope(i))
	}
	decisions := j.c.must(commandVerifierAdmit, 0, args...).numbers
	for i, decision := range decisions {
		path, method := i/len(methods), methods[i%len(methods)]
		err := granted.Check(&core.Target{
			Policy:    core.Policy{Scope: core.Scope{neededScope(path)}},
			Method:    method,
			LocalPart: func() string { return paths[path] },
		})
		request := method + " " + paths[path]
		switch cAdmits := status(decision) == success; {
		case cAdmits && err != nil:
			onlyC = append(onlyC, request)
		case !cAdmits && err == nil:
			onlyGo = append(onlyGo, request)
		}
	}
	return onlyC, onlyGo
}

func TestVerifiersAgree(t *testing.T) {
	onEachBoard(t, func(t *testing.T, b *board) {
		for algorithm, cipher := range map[int]core.Algorithm{10: core.AESCCM, 30: core.AESCCM128, 31: core.AESCCM256} {
			t.Run(fmt.Sprint(algorithm, " dated"), func(t *testing.T) {
				j := newJury(t, b, algorithm, cipher, false)
				j.want(t, bothAcceptWithAClock, verdict.bothAdmitTheSame)
				j.want(t, bothRefuseWithAClock, verdict.bothRefuse)
				j.wantTheCommonVerdicts(t)
			})
			t.Run(fmt.Sprint(algorithm, " clockless"), func(t *testing.T) {
				j := newJury(t, b, algorithm, cipher, true)
				j.want(t, bothAcceptClockless, verdict.bothAdmitTheSame)
				j.want(t, bothRefuseClockless, verdict.bothRefuse)
				j.wantTheCommonVerdicts(t)
			})
		}
	})
}

// want applies each alteration to a few tokens.
func (j *jury) want(t *testing.T, list alterations, isRight func(verdict) bool) {
	t.Helper()
	for _, name := range slices.Sorted(maps.Keys(list)) {
		for range 3 {
			if v := j.judge(t, list[name]); !isRight(v) {
				t.Errorf("%s: %v", name, v)
				break
			}
		}
	}
}

func (j *jury) wantTheCommonVerdicts(t *testing.T) {
	j.want(t, bothAccept, verdict.bothAdmitTheSame)
	j.want(t, bothRefuse, verdict.bothRefuse)
	j.want(t, onlyGoAccepts, verdict.onlyGoAccepts)
	j.want(t, onlyGoAdmits, verdict.onlyGoAdmits)
	j.want(t, onlyCAccepts, verdict.onlyCAccepts)

	flipInToken := func(d *draft) { d.changeToken = func(b []byte) []byte { return flip(d, b, 0) } }
	flipInClaims := func(d *draft) {
		start := len(encode(d.claims[:2])) // spares the cnonce, which is not seeded
		d.changeClaims = func(b []byte) []byte { return flip(d, b, start) }
	}
	for range 100 {
		if v := j.judge(t, flipInToken); !v.bothRefuse() {
			t.Errorf("a flip in the token: %v", v)
		}
	}
	unreadable := 0
	for range 300 {
		v := j.judge(t, flipInClaims)
		isListed := v.onlyCAccepts() && uncheckedByC.MatchString(v.goErr.Error())
		if v.onlyGoAccepts() {
			unreadable++
		} else if !v.bothRefuse() && !v.bothAdmitTheSame() && !isListed {
			t.Errorf("a flip in the claims: %v", v)
		}
	}
	if unreadable > 3 { // a flip rarely makes one of the cases of onlyGoAccepts
		t.Errorf("C cannot read %d tokens that Go accepts", unreadable)
	}
}
