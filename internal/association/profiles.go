package association

import (
	"context"
	"net/url"

	udp "github.com/plgd-dev/go-coap/v3/udp/client"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/wire/ace"
)

// profileSteps are what a client does differently in each ACE profile.
type profileSteps struct {
	// associate presents a token to a server, and returns a connection that proves the token's key.
	associate func(d Dialer, ctx context.Context, server *url.URL, token Token) (*udp.Conn, error)
	// update returns the upload that gives a live association a new token.
	update func(token []byte) (upload, error)
}

// stepsByProfile has an entry for each of core.Profiles. A test checks that.
var stepsByProfile = map[core.Profile]profileSteps{
	core.CoAPDTLS: {
		associate: Dialer.associateByDTLS,
		update:    func(token []byte) (upload, error) { return bareUpload(token), nil },
	},
	core.CoAPOSCORE: {
		associate: Dialer.associateByOSCORE,
		update: func(token []byte) (upload, error) {
			return oscoreUpload(ace.Upload{Token: bareUpload(token).body})
		},
	},
}
