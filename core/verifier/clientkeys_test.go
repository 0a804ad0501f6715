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
	const budget = 256 << 10
	c, now, hot := newClientKeys(budget), time.Now(), kit.Key("", core.ES256)
	use := func(key *core.Key, times int) (tableBytes int) {
		for range times {
			signature := kit.Must(key.Sign(nil))
			if !c.verify(key, nil, signature) || c.verify(key, []byte{0}, signature) {
				t.Fatal("a verdict is wrong")
			}
			c.credit(key, now)
		}
		if entry, found := c.tables.Peek(key.JWKThumbprint()); found && entry.table != nil {
			return entry.bytes
		}
		return 0
	}
	sizes := []int{use(hot, 2), use(hot, 1), use(hot, 199), use(hot, 2)}
	if !slices.Equal(sizes, []int{0, 2 << 10, 2 << 10, 32 << 10}) {
		t.Errorf("its table had the sizes %v", sizes)
	}
	if second := kit.Key("", core.ES256); use(second, 210) != 2<<10 {
		t.Error("large tables have more than their share")
	}
	for range 130 {
		use(kit.Key("", core.ES256), usesToEarnSmall)
	}
	late := kit.Key("", core.Ed25519)
	if use(hot, 0) == 0 || use(late, 5) != 0 || c.usedBytes != budget {
		t.Errorf("after a stream of keys, the tables have %d bytes", c.usedBytes)
	}
	now = now.Add(coldAfter)
	if use(hot, 1) == 0 || use(late, 1) == 0 || use(hot, 0) == 0 || c.usedBytes > budget {
		t.Errorf("once those are cold, the tables have %d bytes", c.usedBytes)
	}
}

type oneToken struct{ core.Token }

func (oneToken) Recognizes([]byte) bool { return true }

func (o oneToken) Open(context.Context, []byte, core.KeySource) (*core.Token, error) {
	return &o.Token, nil
}

func TestCachedTokenIsCheckedWithoutAllocating(t *testing.T) {
	key := kit.Key("id", core.PSK)
	for name, c := range map[string]struct {
		request      Request
		confirmation core.Confirmation
	}{
		"bearer": {request: Request{Token: []byte("token")}},
		"DTLS":   {Request{Proof: &core.DTLSProof{Key: key}}, core.Confirmation{Key: key}},
	} {
		t.Run(name, func(t *testing.T) {
			claims := core.Claims{
				Audience:     []string{"edge"},
				Scope:        core.Scope{"read"},
				Expires:      time.Now().Add(time.Hour),
				Confirmation: c.confirmation,
			}
			v := kit.Must(New(Config{
				Audiences:   claims.Audience,
				Keys:        new(core.Keyring),
				Decoders:    []core.Decoder{oneToken{core.Token{Claims: claims}}},
				AllowBearer: true,
			}))
			c.request.Target.Scope = claims.Scope
			if c.request.Proof != nil {
				kit.Must(v.Hold(t.Context(), []byte("token")))
			}
			kit.Must(v.Admit(t.Context(), c.request))
			allocations := testing.AllocsPerRun(10, func() { kit.Must(v.Admit(t.Context(), c.request)) })
			if allocations != 0 {
				t.Errorf("%v allocations", allocations)
			}
		})
	}
}
