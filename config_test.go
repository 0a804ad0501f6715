package edgeauth

import (
	"reflect"
	"regexp"
	"strings"
	"testing"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

func TestDefaultFileShowsEveryDefault(t *testing.T) {
	if !reflect.DeepEqual(kit.Must(parseConfig(defaultConfigFile)), defaultConfig()) {
		t.Error("the file as it stands changes a default")
	}
	uncommented := regexp.MustCompile(`(?m)^#(\w+ =)`).ReplaceAll(defaultConfigFile, []byte("$1"))
	got, want := kit.Must(parseConfig(uncommented)), defaultConfig()
	want.Issuer, want.HTTP = newAddresses("", want.Listen).Issuer, got.HTTP // empty lists, not nil ones
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
	for _, key := range configKeys("", reflect.TypeFor[config]()) {
		name := key[strings.LastIndexByte(key, '.')+1:]
		if !regexp.MustCompile(`(?m)^(#?` + name + ` =|#?\[+` + key + `\])`).Match(defaultConfigFile) {
			t.Errorf("the file does not show %s", key)
		}
	}
}

func TestBadConfigurationsNameTheCause(t *testing.T) {
	for text, want := range map[string]string{
		"\n[tokens]\nlifetme = '1h'":         `line 3: unknown key "tokens.lifetme"; did you mean "tokens.lifetime"?`,
		"[limits]\nissuer = 'https://a'":     `did you mean "issuer"?`,
		"[limit]\ntoken_bytes = 1":           `did you mean "limits"?`,
		"version = 2\nnovel = 1":             "format version 2",
		"issuer = https://a":                 "line 1:",
		"issuer = 'http://a'":                "must be an https URL",
		"issuer = 'https://a?b'":             "without user, query or fragment",
		"issuer = 1":                         "line 1: this setting cannot be a TOML integer",
		"[listen]\nhttps = '8443'":           `must be host:port or "off"`,
		"[listen]\ncoap = ':70000'":          "the coap listener",
		"[tokens]\nlifetime = 3600":          "with its unit",
		"[tokens]\nlifetime = '-1h'":         "line 2:",
		"[tokens]\nalgorithm = 'none'":       "must be one of [ES256",
		"[tokens]\ncipher = 'HS256'":         "tokens.cipher",
		"[limits]\ndtls_sessions = 0":        "limits.dtls_sessions is 0",
		"[http]\ntrusted_proxies = ['host']": "an IP address or a network",
		"[http]\npublic_urls = ['gw']":       "http.public_urls",
	} {
		_, err := parseConfig([]byte(text))
		kit.WantError(t, err, want)
	}
}
