package cwt

import (
	"reflect"
	"strings"
	"testing"

	"github.com/fxamacker/cbor/v2"

	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

func TestUnregisteredClaimsByNameAndByNumber(t *testing.T) {
	claims := core.Claims{
		Subject:  "s",
		ClientID: "c",
		Audience: []string{"a"},
		FamilyID: "f",
		Sources:  []string{"x", "y"},
		Provenance: core.Provenance{
			SubjectIssuer: "i",
			Actors:        []core.Actor{{Subject: "now"}, {Subject: "before"}},
			MayAct:        core.Actor{Subject: "m"},
		},
	}
	for integerKeys, members := range map[bool][]string{
		false: {
			`"fam": "f"`, `"client_id": "c"`, `"idp": "i"`,
			`"act": {2: "now", "act": {2: "before"}}`, `"may_act": {2: "m"}`, `"src": "x y"`,
		},
		true: {
			`-91701: "f"`, `-91702: "c"`, `-91703: "i"`,
			`-91704: {2: "now", -91704: {2: "before"}}`, `-91705: {2: "m"}`, `-91706: "x y"`,
		},
	} {
		encoded := kit.Must(encodeClaims(&claims, nil, integerKeys))
		shown := kit.Must(cbor.Diagnose(encoded))
		for _, member := range members {
			if !strings.Contains(shown, member) {
				t.Errorf("%s is missing from %s", member, shown)
			}
		}
		if hasTextKey := strings.Contains(shown, `": `); hasTextKey == integerKeys {
			t.Errorf("got %s", shown)
		}
		decoded, _, err := decodeClaims(encoded)
		if err != nil || !reflect.DeepEqual(decoded, claims) {
			t.Errorf("%s gives %+v, %v", shown, decoded, err)
		}
	}
}

func TestClaimUnderBothKeysIsRefused(t *testing.T) {
	claims := map[any]string{"fam": "a", -91701: "b"}
	_, _, err := decodeClaims(kit.Must(cbor.Marshal(claims)))
	kit.WantError(t, err, "both by name and by number")
	delete(claims, "fam")
	if decoded, _, err := decodeClaims(kit.Must(cbor.Marshal(claims))); err != nil || decoded.FamilyID != "b" {
		t.Fatalf("got %+v, %v", decoded, err)
	}
}
