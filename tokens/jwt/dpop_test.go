package jwt

import (
	"crypto/sha256"
	"strings"
	"testing"

	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

const validDPoPClaims = `{"jti":"j","htm":"GET","htu":"https://rs/a","iat":1,"ath":"AAAA"}`

func dpopHeader(key *core.Key) string {
	jwk := strings.Replace(string(kit.Must(MarshalKey(key))), `"alg":"ES256",`, "", 1)
	return `{"typ":"dpop+jwt","alg":"ES256","jwk":` + jwk + `}`
}

func TestDPoPSyntax(t *testing.T) {
	key := kit.Key("", core.ES256)
	if _, err := ParseDPoP(handMade(key, dpopHeader(key), validDPoPClaims)); err != nil {
		t.Fatal(err)
	}
	for _, e := range []edit{
		{`dpop+jwt`, `at+jwt`, "must be dpop+jwt"},
		{`ES256`, `none`, "not accepted"},
		{`ES256`, `HS256`, "not asymmetric"},
		{`ES256`, `ES384`, "is for ES256"},
		{`"jwk"`, `"key"`, "no jwk"},
		{`"kty"`, `"d":"AAAA","kty"`, "must be a public key"},
		{`"kty"`, `"alg":"ES384","kty"`, "is for ES384"},
		{`"kty"`, `"use":"enc","kty"`, "does not fit"},
		{`"x":"`, `"x":"AAAA`, "32 bytes"},
		{`P-256`, `P-521`, "none of"},
		{`"jti"`, `"x"`, "jti is missing"},
		{`"j"`, `1`, "jti must be a string"},
		{`"htm"`, `"x"`, "htm is missing"},
		{`"htu"`, `"x"`, "htu is missing"},
		{`"iat"`, `"x"`, "iat is missing"},
		{`"iat":1`, `"iat":"1"`, "iat must be a number"},
		{`"ath":"AAAA"`, `"ath":"AA=="`, "ath is not base64url"},
	} {
		t.Run(e.hint, func(t *testing.T) {
			_, err := ParseDPoP(e.apply(t, key, dpopHeader(key), validDPoPClaims))
			kit.WantRefusal(t, err, core.InvalidDPoPProof, e.hint)
		})
	}
}

func TestExamplesOfRFC9449(t *testing.T) {
	const header = "eyJ0eXAiOiJkcG9wK2p3dCIsImFsZyI6IkVTMjU2IiwiandrIjp7Imt0eSI6IkVDIiwieCI6Imw4dEZyaHgtMzR0" +
		"VjNoUklDUkRZOXpDa0RscEJoRjQyVVFVZldWQVdCRnMiLCJ5IjoiOVZFNGpmX09rX282NHpiVFRsY3VOSmFqSG10" +
		"NnY5VERWclUwQ2R2R1JEQSIsImNydiI6IlAtMjU2In19."
	const tokenRequest = "eyJqdGkiOiItQndDM0VTYzZhY2MybFRjIiwiaHRtIjoiUE9TVCIsImh0dSI6Imh0dHBzOi8vc2VydmVyLmV4YW1w" +
		"bGUuY29tL3Rva2VuIiwia"
	tokenHash := sha256.Sum256([]byte("Kz~8mXK1EalYznwH-LC-1fBAo.4Ljp~zsPE_NeO.gxU"))
	for figure, c := range map[int]struct {
		rest, id, method, url string
		issued                int64
		tokenHash             []byte
	}{
		2: {
			tokenRequest + "WF0IjoxNTYyMjYyNjE2fQ.2-GxA6T8lP4vfrg8v-FdWP0A0zdrj8igiMLvqRMUvwnQg4PtFLbdLXiOSsX0x7NVY-" +
				"FNyJK70nfbV37xRZT3Lg",
			"-BwC3ESc6acc2lTc", "POST", "https://server.example.com/token", 1562262616, nil,
		},
		7: {
			tokenRequest + "WF0IjoxNTYyMjY1Mjk2fQ.pAqut2IRDm_De6PR93SYmGBPXpwrAk90e8cP2hjiaG5QsGSuKDYW7_X620BxqhvYC8" +
				"ynrrvZLTk41mSRroapUA",
			"-BwC3ESc6acc2lTc", "POST", "https://server.example.com/token", 1562265296, nil,
		},
		13: {
			"eyJqdGkiOiJlMWozVl9iS2ljOC1MQUVCIiwiaHRtIjoiR0VUIiwiaHR1IjoiaHR0cHM6Ly9yZXNvdXJjZS5leGFt" +
				"cGxlLm9yZy9wcm90ZWN0ZWRyZXNvdXJjZSIsImlhdCI6MTU2MjI2MjYxOCwiYXRoIjoiZlVIeU8ycjJaM0RaNTNF" +
				"c05yV0JiMHhXWG9hTnk1OUlpS0NBcWtzbVFFbyJ9.2oW9RP35yRqzhrtNP86L-Ey71EOptxRimPPToA1plemAgR6" +
				"pxHF8y6-yqyVnmcw6Fy1dqd-jfxSYoMxhAJpLjA",
			"e1j3V_bKic8-LAEB", "GET", "https://resource.example.org/protectedresource", 1562262618, tokenHash[:],
		},
	} {
		proof := kit.Must(ParseDPoP(header + c.rest))
		sameRequest := proof.ID == c.id && proof.Method == c.method && proof.URL == c.url
		if !sameRequest || proof.IssuedAt.Unix() != c.issued || string(proof.TokenHash) != string(c.tokenHash) {
			t.Errorf("Figure %d: got %+v", figure, proof)
		}
		if !proof.Key.Verify(proof.Signed, proof.Value) || !proof.Key.Precomputed().Verify(proof.Signed, proof.Value) {
			t.Errorf("Figure %d: the signature does not verify", figure)
		}
		if !strings.Contains(validJKT, proof.Key.JWKThumbprint().String()) { // Figure 9
			t.Errorf("Figure %d: the thumbprint is %s", figure, proof.Key.JWKThumbprint())
		}
	}
}
