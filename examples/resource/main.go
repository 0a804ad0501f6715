// Command resource is an HTTP resource server that runs separately from its issuer.
// It accepts signed requests, which are safe to send without TLS.
//
//	edgeauth resource add meter --out .
//	edgeauth client add reader --allow meter=read --json > reader.json
//	resource meter.json ~/.local/state/edgeauth/ca.pem 127.0.0.1:9000 &
//	edgeauth request -c reader.json --proof pop http://127.0.0.1:9000/reading
package main

import (
	"crypto/x509"
	"encoding/json"
	"fmt"
	"log"
	"net"
	"net/http"
	"os"
	"time"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/core/verifier"
	"github.com/edgeauth/edgeauth/tokens/cwt"
	"github.com/edgeauth/edgeauth/tokens/jwt"
	edgehttp "github.com/edgeauth/edgeauth/transport/http"
	"github.com/edgeauth/edgeauth/trust"
)

func main() {
	if len(os.Args) != 4 {
		log.Fatal("usage: resource RESOURCE.json CA.pem ADDRESS")
	}
	var account struct {
		Audience, Issuer string
		Key              json.RawMessage
	}
	if err := json.Unmarshal(must(os.ReadFile(os.Args[1])), &account); err != nil {
		log.Fatal(err)
	}
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(must(os.ReadFile(os.Args[2])))
	listener := must(net.Listen("tcp", os.Args[3]))
	address := "http://" + listener.Addr().String()

	issuer := trust.Issuer{
		URL:   account.Issuer,
		Roots: roots,
		Keys:  []*core.Key{must(jwt.ParseKey(account.Key))},
	}
	rs := must(verifier.New(verifier.Config{
		Audiences: []string{account.Audience},
		Keys:      must(trust.New(trust.Config{Issuers: []trust.Issuer{issuer}})),
		Decoders:  []core.Decoder{jwt.Codec{}, cwt.Codec{}},
	}))
	guard := must(edgehttp.NewGuard(edgehttp.GuardConfig{Verifier: rs, PublicURLs: []string{address}}))

	mux := http.NewServeMux()
	mux.Handle("GET /reading", guard.Require("read")(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		access, _ := core.AccessFrom(r.Context())
		_ = json.NewEncoder(w).Encode(struct{ Reader, Reading string }{access.ClientID, "230 V"})
	})))
	fmt.Println(address)
	server := &http.Server{Handler: mux, ReadHeaderTimeout: 10 * time.Second}
	log.Fatal(server.Serve(listener))
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}
