package test

import (
	"math/rand/v2"
	"net/http"
	"strings"
	"testing"

	"github.com/edgeauth/edgeauth"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
	"github.com/edgeauth/edgeauth/internal/wire/b64"
)

func TestNoChangedBitOfAProofIsAdmitted(t *testing.T) {
	n, random := testnode.Start(t, ""), rand.New(rand.NewPCG(1, 9))
	token := kit.Must(n.Client(n.Register(edgeauth.Client{})).HTTPToken(t.Context()))
	for header, request := range map[string]*http.Request{
		"Dpop":          n.DPoP(n.Request("GET", "/whoami", ""), token.Key, string(token.Value)),
		"Authorization": n.Signed(n.Request("GET", "/whoami", ""), token.Key, string(token.Value)),
	} {
		whole := request.Header.Get(header)
		scheme, _, _ := strings.Cut(whole, "eyJ")
		for range 200 {
			parts := strings.Split(whole[len(scheme):], ".")
			part := &parts[random.IntN(len(parts))]
			changed := kit.Must(b64.Decode(*part))
			changed[random.IntN(len(changed))] ^= 1 << random.IntN(8)
			*part = b64.Encode(changed)
			request.Header.Set(header, scheme+strings.Join(parts, "."))
			n.Send(request).Want(401)
		}
		request.Header.Set(header, whole)
		n.Send(request).Want(200)
	}
}
