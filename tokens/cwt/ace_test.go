package cwt

import (
	"bytes"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

func TestExampleOfRFC9237(t *testing.T) {
	figure5 := kit.Hex("581c 83 82 67 2f732f74656d70 01 82 66 2f612f6c6564 05 82 65 2f64746c73 02")
	table1 := kit.Must(core.ParseScope("GET:/s/temp PUT+GET:/a/led POST:/dtls"))
	if got := kit.Must(MarshalScope(table1)); !bytes.Equal(got, figure5) {
		t.Errorf("got %x", got)
	}
	if got := kit.Must(ParseScope(figure5)); !slices.Equal(got, table1) {
		t.Errorf("got %v", got)
	}
	// Table 2: POST, Dynamic-GET and Dynamic-DELETE
	got := kit.Must(ParseScope(kit.Hex("581a 81 82 6e 2f612f6d616b652d636f66666565 1b 0000000900000002")))
	if got.String() != "POST:/a/make-coffee" {
		t.Errorf("got %v", got)
	}
}

func TestBadAIF(t *testing.T) {
	for name, item := range map[string]string{
		"path without a slash": "45 8182616101",
		"path with a space":    "48 8182642f20626101",
		"quote in the query":   "47 8182632f3f2201",
		"negative methods":     "45 8182612f20",
		"not a pair":           "44 8181612f",
		"trailing bytes":       "46 8182612f0100",
	} {
		t.Run(name, func(t *testing.T) {
			if scope, err := ParseScope(kit.Hex(item)); err == nil {
				t.Errorf("got %v", scope)
			}
		})
	}
}

const inputMaterialOfRFC9203 = "00 41 01 02 50 f9af838368e353e78888e1426bd94e6f"

func TestExamplesOfRFC9203(t *testing.T) {
	figure6 := kit.Hex(`a5 03 76 74656d7053656e736f72496e4c6976696e67526f6f6d 06 1a5112d728 04 1a51145dc8
		09 7818 74656d70657261747572655f67206669726d776172655f70 08 a1 04 a2` + inputMaterialOfRFC9203)
	claims, cnf, err := decodeClaims(figure6)
	kit.Check(err)
	confirmation := kit.Must(parseConfirmation(cnf, true, nil))
	if claims.Scope.String() != "temperature_g firmware_p" || !claims.Expires.Equal(time.Unix(1360289224, 0)) ||
		confirmation.Key.ID() != "\x01" || confirmation.Key.Algorithm() != core.MasterSecret {
		t.Errorf("got %+v and %+v", claims, confirmation)
	}
	withEmptySalt := kit.Hex("a1 04 a3" + inputMaterialOfRFC9203 + "05 40")
	if got := kit.Must(MarshalConfirmation(confirmation)); !bytes.Equal(got, withEmptySalt) {
		t.Errorf("got %x", got)
	}
	_, err = parseConfirmation(cnf, false, nil)
	kit.WantError(t, err, "master secret in clear")
	if figure8 := kit.Must(ParseConfirmation(kit.Hex("a1 03 41 01"))); figure8 != (core.Confirmation{KeyID: "\x01"}) {
		t.Errorf("got %+v", figure8)
	}
}

func TestInputMaterial(t *testing.T) {
	with := func(member string) (core.Confirmation, error) {
		return ParseConfirmation(kit.Hex("a1 04 a3" + inputMaterialOfRFC9203 + member))
	}
	for member, want := range map[string]string{
		"01 02": "version 1",
		"03 07": "HKDF SHA-256",
		"04 01": "AES-CCM",
		"04 40": "AES-CCM",
		"05 00": "salt must be",
		"06 40": "contextId",
		"07 00": "unknown parameter 7",
	} {
		t.Run(member, func(t *testing.T) {
			_, err := with(member)
			kit.WantError(t, err, want)
		})
	}
	for _, usual := range []string{"01 01", "03 05", "04 0a"} {
		kit.Must(with(usual))
	}
	if got := kit.Must(with("05 41 61")).Salt + kit.Must(with("06 41 62")).IDContext; got != "ab" {
		t.Errorf("got %q", got)
	}
}

func TestExamplesOfRFC9202(t *testing.T) {
	figure7 := kit.Must(ParseConfirmation(kit.Hex("a1 01 a2 01 04 02 48 3d027833fc6267ce")))
	if figure7.KeyID != string(kit.Hex("3d027833fc6267ce")) {
		t.Errorf("got %+v", figure7)
	}
	const figure6 = "a1 01 a3 01 04 02 48 3d027833fc6267ce 20 4a 73657373696f6e6b6579"
	_, err := ParseConfirmation(kit.Hex(figure6))
	kit.WantError(t, err, "has 10 bytes") // "sessionkey" is too short for a PSK
	key := kit.Must(ParseConfirmation(kit.Hex(strings.Replace(figure6, "4a", "50 303030303030", 1)))).Key
	if key.Algorithm() != core.PSK {
		t.Errorf("got %v", key)
	}
}
