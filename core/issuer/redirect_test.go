package issuer_test

import (
	"fmt"
	"testing"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

func TestRegistrationLeavesOutASchemeWithoutADot(t *testing.T) {
	n := site(t, "")
	const dotless, dotted = "myeditor://vendor/callback", "com.example.editor:/callback"
	token := enrolment(n, edgeauth.Enrolment{})
	appWith := func(uris ...string) kit.Claims {
		return kit.Claims{"token_endpoint_auth_method": "none", "redirect_uris": uris}
	}
	for _, uri := range []string{
		"javascript:alert(1)", "JavaScript://a/%0Aalert(1)", "data:text/html,x", "vbscript:x", "file:///tmp/x",
		"http://app.example/cb", dotless + "#x",
	} {
		register(n, token, appWith(uri, testnode.Callback)).Refuses(core.InvalidRedirectURI, "redirect URI")
	}
	register(n, token, appWith(dotless)).Refuses(core.InvalidRedirectURI, "com.example.app")

	added := register(n, token, appWith(dotless, testnode.Callback))
	added.Want(201, fmt.Sprintf(`"redirect_uris":[%q]`, testnode.Callback))
	manage(n, "PUT", added, appWith(dotless, dotted, testnode.Callback)).
		Want(200, fmt.Sprintf(`"redirect_uris":[%q,%q]`, dotted, testnode.Callback))

	app := credentialsOf(added)
	n.Browser().Visit("/authorize", testnode.Ask(app, "redirect_uri", dotless)).Want(400, "not registered")
	signedIn(n, app, nil)
}
