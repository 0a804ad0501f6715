package config

import (
	"fmt"
	"reflect"
	"regexp"
	"strings"
	"testing"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

func TestDefaultFileShowsEveryDefault(t *testing.T) {
	if !reflect.DeepEqual(kit.Must(Parse(DefaultFile)), Default()) {
		t.Error("the file as it stands changes a default")
	}
	uncommented := regexp.MustCompile(`(?m)^#(\w+ =)`).ReplaceAll(DefaultFile, []byte("$1"))
	got, want := kit.Must(Parse(uncommented)), Default()
	want.Issuer = want.Addresses(want.Listen).Issuer
	if fmt.Sprint(got) != fmt.Sprint(want) { // in print, an empty list is a nil one
		t.Errorf("got %+v, want %+v", got, want)
	}
	for _, key := range configKeys("", reflect.TypeFor[Config]()) {
		name := key[strings.LastIndexByte(key, '.')+1:]
		if !regexp.MustCompile(`(?m)^#? ?(` + name + ` =|\[+` + key + `\])`).Match(DefaultFile) {
			t.Errorf("the file does not show %s", key)
		}
	}
}

func TestBadConfigurationsNameTheCause(t *testing.T) {
	for _, c := range []struct{ text, want string }{
		{"\n[tokens]\nlifetme = '1h'", `line 3: unknown key "tokens.lifetme"; did you mean "tokens.lifetime"?`},
		{"[limits]\nissuer = 'https://a'", `did you mean "issuer"?`},
		{"cluster.nats = 'host:4222'", "must be like nats://"},
		{"cluster.nats = ['nats://a', 'http://b']", "URL 2"},
		{"cluster.nats = 4222", "cluster.nats"},
		{"cluster.replicas = 0", "1 or more"},
		{"cluster.replicas = 6", "5 at most"},
		{"cluster.bucket = 'a.b'", "letters, digits"},
		{"cluster.replay = 'none'", "must be one of"},
		{"cluster.stale_after = '2s'", "3s or more"},
		{"cluster.stale_after = 'soon'", "a second or more"},
		{"cluster.cert_file = 'a'", "go together"},
		{"cluster.nats = 'nats://a'\nresource.clockless = true", "cannot be clockless"},
		{"[limit]\ntoken_bytes = 1", `did you mean "limits"?`},
		{"version = 2\nnovel = 1", "format version 2"},
		{"issuer =\u00a0'https://a'", "line 1: a no-break space"},
		{"issuer = https://a", "line 1:"},
		{"issuer = 'http://a'", "must be an https URL"},
		{"issuer = 'https://a?b'", "without user, query or fragment"},
		{"issuer = 1", "line 1: this is a TOML integer, and must be text in quotes"},
		{"[listen]\nhttps = '8443'", `must be host:port or "off"`},
		{"[listen]\ncoap = ':70000'", "the coap listener"},
		{"[tokens]\nlifetime = 3600", `tokens.lifetime is "3600", and must be a second or more in the units`},
		{"[dpop]\nrequire_nonce = 'yes'", "must be true or false"},
		{"[http]\npublic_urls = 'a'", "must be a list"},
		{"[authorization_server]\nenabled = false", "needs a [[resource.issuer]]"},
		{"[[resource.issuer]]\nuri = 'a'", `did you mean "resource.issuer.url"?`},
		{"resource.token_url = 'gw/token'", "resource.token_url"},
		{"[limits]\nproof_age = '-1h'", "limits.proof_age is"},
		{"[tokens]\nalgorithm = 'none'", "must be one of [ES256"},
		{"[tokens]\ncipher = 'HS256'", "tokens.cipher"},
		{"[limits]\ndtls_sessions = 0", "limits.dtls_sessions is 0"},
		{"[http]\ntrusted_proxies = ['host']", "an IP address or a network"},
		{"[http]\npublic_urls = ['gw']", "http.public_urls"},
	} {
		t.Run(c.text, func(t *testing.T) {
			_, err := Parse([]byte(c.text))
			kit.WantError(t, err, c.want)
		})
	}
}

func TestEveryListenerIsInTheTable(t *testing.T) {
	var listeners Listeners
	for _, listener := range ListenersOf(&listeners) {
		*listener.Address = listener.Name
	}
	for field, value := range reflect.ValueOf(listeners).Fields() {
		if key := field.Tag.Get("toml"); value.String() != key {
			t.Errorf("the table has no row %q that points to %s", key, field.Name)
		}
	}
}
