package firmware_test

import (
	"bytes"
	"regexp"
	"slices"
	"strings"
)

type alterations map[string]func(*draft)

func claim(label, value any) func(*draft) { return func(d *draft) { d.claims.set(label, value) } }

func without(label any) func(*draft) { return func(d *draft) { d.claims.remove(label) } }

func date(label, fromNow int) func(*draft) {
	return func(d *draft) { d.claims.set(label, d.now+fromNow) }
}

func header(label, value any) func(*draft) { return func(d *draft) { d.protected.set(label, value) } }

func unprotected(label, value any) func(*draft) {
	return func(d *draft) { d.unprotected.set(label, value) }
}

func unprotect(label any) func(*draft) {
	return func(d *draft) {
		d.unprotected.set(label, d.protected.get(label))
		d.protected.remove(label)
	}
}

func tags(digits string) func(*draft) { return func(d *draft) { d.tags = hex(digits) } }

func items(change func([]any) any) func(*draft) { return func(d *draft) { d.changeItems = change } }

func aif(entries ...any) func(*draft) { return claim(scope, encode(entries)) }

func someBytes(length int) []byte { return bytes.Repeat([]byte{7}, length) }

// osc sets one parameter of valid input material.
func osc(label int, value any) func(*draft) {
	material := cborMap{0, someBytes(4), 2, someBytes(16)}
	material.set(label, value)
	return claim(cnf, cborMap{cnfOSC, material})
}

// coseKey sets one parameter of a valid symmetric key.
func coseKey(label int, value any) func(*draft) {
	key := cborMap{1, 4, 2, someBytes(4), -1, someBytes(16)}
	key.set(label, value)
	return claim(cnf, cborMap{cnfKey, key})
}

// indefinite gives an array or a map an indefinite length.
func indefinite(encoded []byte) []byte {
	return slices.Concat([]byte{encoded[0] | 0x1f}, encoded[1:], []byte{0xff})
}

var bothAccept = alterations{
	"nothing":                    func(*draft) {},
	"no tags":                    tags(""),
	"only the CWT tag":           tags("d83d"),
	"tags in long form":          tags("d9003d d810"),
	"IV unprotected":             unprotect(labelIV),
	"kid unprotected":            unprotect(labelKID),
	"no kid":                     func(d *draft) { d.protected.remove(labelKID) },
	"unknown header":             header(99, "x"),
	"unknown unprotected header": unprotected("x", []any{1, cborMap{}}),
	"unknown claim":              claim(-70000, cborMap{1, []any{1.5, nil}}),
	"right iss":                  claim(iss, issuerURL),
	"no sub":                     without(sub),
	"aud in an array":            claim(aud, []any{"valve", "lamp"}),
	"aud in long form":           claim(aud, hex("79 0004 6c616d70")),
	"no scope":                   without(scope),
	"empty scope":                claim(scope, ""),
	"spaces in the scope":        claim(scope, " read  GET:/lamp "),
	"scope of the largest size":  claim(scope, "read "+strings.Repeat("x", 123)),
	"AIF with unknown methods":   aif([]any{"/lamp", 1<<7 | 1<<31 | 1}),
	"AIF with dynamic methods":   aif([]any{"/lamp", int64(1<<32 | 1<<34 | 1)}),
	"AIF with a path twice":      aif([]any{"/lamp", 1}, []any{"/lamp", 4}),
	"osc with its version":       osc(1, 1),
	"osc with its HKDF":          osc(3, 5),
	"osc with its cipher":        osc(4, 10),
	"claims in another order": func(d *draft) {
		cut := 2 * d.random.IntN(len(d.claims)/2)
		d.claims = slices.Concat(d.claims[cut:], d.claims[:cut])
	},
	"array in long form": items(func(items []any) any { return append(hex("98 03"), encode(items)[1:]...) }),
}

var bothRefuse = alterations{
	"another key":           func(d *draft) { d.key = d.bytes(len(d.key)) },
	"another algorithm":     func(d *draft) { d.protected.set(labelAlg, pick(d, 1, 11, 12, 32, -7, 256+d.algorithm)) },
	"no algorithm":          func(d *draft) { d.protected.remove(labelAlg) },
	"algorithm twice":       func(d *draft) { d.unprotected.set(labelAlg, d.algorithm) },
	"crit":                  header(labelCrit, []any{99}),
	"crit unprotected":      unprotected(labelCrit, []any{99}),
	"Partial IV":            header(labelPartialIV, someBytes(1)),
	"no IV":                 func(d *draft) { d.protected.remove(labelIV) },
	"IV twice":              func(d *draft) { d.unprotected.set(labelIV, d.iv) },
	"IV with one more byte": func(d *draft) { d.protected.set(labelIV, append(slices.Clone(d.iv), 0)) },
	"tag of COSE_Mac0":      tags("d83d d1"),
	"tags swapped":          tags("d0 d83d"),
	"CWT tag twice":         tags("d83d d83d d0"),
	"fourth item":           items(func(items []any) any { return append(items, []byte{}) }),
	"no ciphertext":         items(func(items []any) any { return []any{items[0], items[1], nil} }),
	"cut short":             func(d *draft) { d.changeToken = d.cut },
	"byte after the token":  func(d *draft) { d.changeToken = func(b []byte) []byte { return append(b, 0) } },
	"byte after the claims": func(d *draft) { d.changeClaims = func(b []byte) []byte { return append(b, 0) } },
	"claims cut short":      func(d *draft) { d.changeClaims = d.cut },
	"claim twice": func(d *draft) {
		label := pick(d, aud, cti, cnf, scope)
		d.claims = append(d.claims, label, d.claims.get(label))
	},
	"another iss":               claim(iss, issuerURL+"/"),
	"iss as bytes":              claim(iss, []byte(issuerURL)),
	"another aud":               func(d *draft) { d.claims.set(aud, pick(d, "lam", "lamps", "Lamp", "lamp\x00", "")) },
	"no aud":                    without(aud),
	"empty array as aud":        claim(aud, []any{}),
	"number among the aud":      claim(aud, []any{"lamp", 1}),
	"aud as bytes":              claim(aud, []byte("lamp")),
	"cti as text":               claim(cti, "lamp1"),
	"negative exp":              claim(exp, -1),
	"exp with a tag":            claim(exp, hex("c1 1a ffffff00")),
	"no cnf":                    without(cnf),
	"empty cnf":                 claim(cnf, cborMap{}),
	"unknown cnf":               claim(cnf, cborMap{99, someBytes(8)}),
	"empty kid as cnf":          claim(cnf, cborMap{cnfKID, []byte{}}),
	"osc without an id":         osc(0, []byte{}),
	"osc with a short secret":   osc(2, someBytes(15)),
	"osc of another version":    osc(1, 2),
	"osc with another HKDF":     osc(3, 6),
	"osc with another cipher":   osc(4, 30),
	"osc with an unknown label": osc(7, 0),
	"short key":                 coseKey(-1, someBytes(15)),
	"key of another type":       coseKey(1, 2),
	"number as scope":           claim(scope, 1),
	"bytes that are not AIF":    claim(scope, []byte("read")),
	"empty AIF":                 aif(),
	"AIF with three items":      aif([]any{"/lamp", 1, 1}),
	"AIF with negative methods": aif([]any{"/lamp", -1}),
	"AIF with a byte after it":  claim(scope, append(encode([]any{[]any{"/lamp", 1}}), 0)),
}

var (
	bothAcceptWithAClock = alterations{
		"last second":        date(exp, 1),
		"exp beyond 32 bits": claim(exp, int64(1<<32)),
		"nbf within skew":    date(nbf, 30),
		"iat within skew":    date(iat, 30),
		"no iat":             without(iat),
		"no cti":             without(cti),
	}
	bothRefuseWithAClock = alterations{
		"expired this second": date(exp, 0),
		"no exp":              without(exp),
		"exi in place of exp": func(d *draft) { d.claims[d.claims.index(exp)] = exi },
		"nbf beyond skew":     date(nbf, 31),
		"iat beyond skew":     date(iat, 31),
		"nbf beyond 32 bits":  claim(nbf, int64(1<<32)),
	}
	bothAcceptClockless = alterations{
		"exp in the past":     claim(exp, 1),
		"nbf in the future":   date(nbf, 1000),
		"sequence of 1 byte":  claim(cti, []byte("lamp\x01")),
		"sequence of 8 bytes": claim(cti, []byte("lamp\x7f2345678")),
	}
	bothRefuseClockless = alterations{
		"no exi":                  without(exi),
		"exi of 0":                claim(exi, 0),
		"no cnonce":               without(cnonce),
		"another cnonce":          func(d *draft) { d.claims.set(cnonce, flip(d, d.claims.get(cnonce).([]byte), 0)) },
		"no cti":                  without(cti),
		"cti of another audience": claim(cti, []byte("lame\x01")),
		"no sequence":             claim(cti, []byte("lamp")),
		"sequence of 64 bits":     claim(cti, []byte("lamp\x802345678")),
		"sequence of 9 bytes":     claim(cti, []byte("lamp\x0023456789")),
	}
)

// onlyGoAccepts are the deliberate differences: what the C library leaves out to stay small.
var onlyGoAccepts = alterations{
	"algorithm unprotected":      unprotect(labelAlg),
	"tag of self-described CBOR": tags("d9d9f7 d0"),
	"indefinite array":           items(func(items []any) any { return raw(indefinite(encode(items))) }),
	"indefinite map of claims":   func(d *draft) { d.changeClaims = indefinite },
	"indefinite text":            claim(aud, hex("7f 62 6c61 62 6d70 ff")),
	"date as a float":            func(d *draft) { d.claims.set(iat, float64(d.now)-0.5) },
	"scope above the limit":      claim(scope, "read "+strings.Repeat("x", 124)),
	"kid of a COSE_Key as text":  coseKey(2, "key"),
	"kid of cnf as text":         claim(cnf, cborMap{cnfKID, "key"}),
	"thumbprint as cnf":          claim(cnf, cborMap{cnfThumbprint, someBytes(32)}),
	"cnf with a second member":   claim(cnf, cborMap{cnfKID, someBytes(8), 99, 0}),
	"COSE_Key that is only kid":  claim(cnf, cborMap{cnfKey, cborMap{1, 4, 2, someBytes(8)}}),
	"osc with a cipher's name":   osc(4, "AES-CCM-16-64-128"),
}

// onlyGoAdmits are scopes in a form that no node issues. Go normalizes them, and C compares them as they are.
var onlyGoAdmits = alterations{
	"several methods in one word": claim(scope, "GET+PUT:/lamp"),
	"needless escape in a word":   claim(scope, "GET:/l%61mp"),
	"needless escape in AIF":      aif([]any{"/l%61mp", 1}),
}

// onlyCAccepts are tokens from the right key that are malformed in a way that C does not check. No node issues them,
// and nobody without the key can make one, apart from adding to the unprotected header. They gain no permission.
var onlyCAccepts = alterations{
	"another kid":               header(labelKID, someBytes(3)),
	"kid twice":                 func(d *draft) { d.unprotected.set(labelKID, d.protected.get(labelKID)) },
	"algorithm 0 unprotected":   unprotected(labelAlg, 0),
	"number as sub":             claim(sub, 1),
	"sub that is not UTF-8":     claim(sub, hex("61 ff")),
	"unknown claim twice":       func(d *draft) { d.claims = append(d.claims, 99, 1, 99, 1) },
	"bytes as a claim's label":  func(d *draft) { d.claims = append(d.claims, someBytes(1), 1) },
	"claim nested deeply":       claim(99, hex(strings.Repeat("81", 20)+"00")),
	"exp beyond the year 9999":  claim(exp, int64(1<<40)),
	"exi beyond 32 bits":        claim(exi, int64(1<<32)),
	"osc with an empty context": osc(6, []byte{}),
	"key for an unknown alg":    coseKey(3, 9999),
	"quote in the scope":        claim(scope, `"read"`),
	"scope that is not UTF-8":   claim(scope, hex("61 ff")),
	"AIF without a method":      aif([]any{"/lamp", 0}),
	"AIF with a relative path":  aif([]any{"lamp", 1}),
}

// uncheckedByC matches what Go says of those cases of onlyCAccepts that one changed byte can cause.
var uncheckedByC = regexp.MustCompile(`(sub|scope) must be a text string|may hold only printable ASCII|` +
	`a binary scope must be AIF|map key is of type|duplicate map key`)

func (d *draft) cut(data []byte) []byte { return data[:d.random.IntN(len(data))] }

// flip returns a copy of data in which one byte from start on has one bit, or several, changed.
func flip(d *draft, data []byte, start int) []byte {
	data = slices.Clone(data)
	data[start+d.random.IntN(len(data)-start)] ^= pick(d, byte(1)<<d.random.IntN(8), byte(1+d.random.IntN(255)))
	return data
}
