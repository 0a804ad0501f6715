package verifier

import (
	"context"
	"slices"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

func TestOnlyProvenKeysEarnTablesWithinTheBudget(t *testing.T) {
	const budget = 80 << 10
	c, now, hot := newClientKeys(budget), time.Now(), kit.Key("", core.ES256)
	use := func(key *core.Key, times int) (tableBytes int) {
		for range times {
			if signature := kit.Must(key.Sign(nil)); !c.verify(key, nil, signature) || c.verify(key, []byte{0}, signature) {
				t.Fatal("a verdict is wrong")
			}
			c.credit(key, now)
		}
		if entry, found := c.tables.Peek(key.JWKThumbprint()); found && entry.table != nil {
			return entry.bytes
		}
		return 0
	}
	if sizes := []int{use(hot, 2), use(hot, 1), use(hot, 199), use(hot, 2)}; !slices.Equal(sizes, []int{0, 2 << 10, 2 << 10, 32 << 10}) {
		t.Errorf("its table had the sizes %v", sizes)
	}
	for range 50 {
		use(kit.Key("", core.ES256), usesToEarnSmall)
	}
	late := kit.Key("", core.Ed25519)
	if use(hot, 0) == 0 || use(late, 5) != 0 || c.spent != budget {
		t.Errorf("after a stream of keys, the tables have %d bytes", c.spent)
	}
	if now = now.Add(coldAfter); use(hot, 1) == 0 || use(late, 1) == 0 || use(hot, 0) == 0 || c.spent > budget {
		t.Errorf("once those are cold, the tables have %d bytes", c.spent)
	}
}

type oneToken struct{ core.Token }

func (oneToken) Recognizes([]byte) bool { return true }

func (o oneToken) Open(context.Context, []byte, core.KeySource) (*core.Token, error) {
	return &o.Token, nil
}

func TestCachedTokenIsCheckedWithoutAllocating(t *testing.T) {
	key := kit.Key("id", core.PSK)
	claims := core.Claims{Audience: []string{"edge"}, Scope: core.Scope{"read"}, Expires: time.Now().Add(time.Hour), Confirmation: core.Confirmation{Key: key}}
	bearer := claims
	bearer.Confirmation = core.Confirmation{}
	for request, claims := range map[*Request]core.Claims{{Token: []byte("token")}: bearer, {Proof: &core.DTLSProof{Key: key}}: claims} {
		v := kit.Must(New(Config{Audiences: claims.Audience, Keys: new(core.Keyring), Decoders: []core.Decoder{oneToken{core.Token{Claims: claims}}}, AllowBearer: true}))
		if request.Target.Scope = claims.Scope; request.Proof != nil {
			kit.Must(v.Hold(t.Context(), []byte("token")))
		}
		if allocations := testing.AllocsPerRun(10, func() { kit.Must(v.Admit(t.Context(), *request)) }); allocations != 0 {
			t.Errorf("%+v: %v allocations", request, allocations)
		}
	}
}
