package store

import (
	"encoding/base64"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/strictjson"
)

// readUsual reads the record of a plain device, and leaves any other to
// encoding/json. That takes a tenth of a token request, and a cache would not help a large fleet.
func (r *clientRecord) readUsual(text string) bool {
	object, err := strictjson.Parse(text)
	ok := err == nil
	word := func(value strictjson.Value) string {
		text, isText := value.Text()
		ok = ok && isText
		return text
	}
	bytes := func(value strictjson.Value) []byte {
		decoded, err := base64.StdEncoding.DecodeString(word(value))
		ok = ok && err == nil
		return decoded
	}
	items := func(value strictjson.Value) []strictjson.Value {
		all, _ := value.Array()
		ok = ok && len(all) > 0
		return all
	}
	var read clientRecord
	for _, member := range object {
		switch member.Name {
		case "seed":
			read.Seed = bytes(member.Value)
		case "secret_sha256":
			read.SecretSHA256 = bytes(member.Value)
		case "psk":
			read.PSK = bytes(member.Value)
		case "format":
			read.Format = core.Format(word(member.Value))
		case "profile":
			read.Profile = core.Profile(word(member.Value))
		case "grants":
			for _, grant := range items(member.Value) {
				read.Grants = append(read.Grants, core.GrantType(word(grant)))
			}
		case "allowed":
			for _, item := range items(member.Value) {
				fields, _ := item.Object()
				allowance := allowanceRecord{Audience: word(fields.Get("audience"))}
				for _, right := range items(fields.Get("scope")) {
					allowance.Scope = append(allowance.Scope, word(right))
				}
				read.Allowed, ok = append(read.Allowed, allowance), ok && len(fields) == 2
			}
		default:
			return false
		}
	}
	if ok {
		*r = read
	}
	return ok
}
