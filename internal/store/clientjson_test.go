package store

import (
	"encoding/json"
	"reflect"
	"testing"
)

func FuzzClientRecordReadsAsWithEncodingJSON(f *testing.F) {
	const usual = `{"seed":"AAE=","secret_sha256":"/w==","psk":"AA==","grants":["a"],"allowed":[{"audience":"\u003c","scope":["b","c"]}],"format":"cwt","profile":"p"}`
	if !new(clientRecord).readUsual(usual) {
		f.Fatal("a usual record takes the slow way")
	}
	for _, seed := range []string{usual, `{"seed":"AAE=","require_dpop":true}`, `{"seed":null}`, `{"allowed":[{"audience":"a","scope":["b"],"more":1}]}`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var got, want clientRecord
		if got.readUsual(text) && json.Unmarshal([]byte(text), &want) != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, want %+v", got, want)
		}
	})
}
