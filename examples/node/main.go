// Command node embeds a whole node, and protects a lamp over HTTP and CoAP.
//
//	node state &
//	edgeauth --dir state client add panel --allow edge=read --json > panel.json
//	edgeauth --dir state request -c panel.json https://localhost:8443/lamp
//	edgeauth --dir state request -c panel.json coaps://127.0.0.1/lamp
package main

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"log"
	"net/http"
	"os"
	"os/signal"
	"strings"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"
	"github.com/plgd-dev/go-coap/v3/mux"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/core"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: node DIR")
	}
	if err := run(os.Args[1]); err != nil {
		log.Fatal(err)
	}
}

func greeting(ctx context.Context) string {
	access, _ := core.AccessFrom(ctx)
	return "the lamp is on, " + access.ClientID + "\n"
}

func lampOverHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "text/plain")
	_, _ = io.WriteString(w, greeting(r.Context()))
}

func lampOverCoAP(w mux.ResponseWriter, r *mux.Message) {
	_ = w.SetResponse(codes.Content, message.TextPlain, strings.NewReader(greeting(r.Context())))
}

func run(dir string) (err error) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	node, err := edgeauth.Open(dir)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, node.Close()) }()

	// Only a request with a valid token, a valid proof and the scope "read" reaches these handlers.
	web := http.NewServeMux()
	web.Handle("GET /lamp", node.Require("read")(http.HandlerFunc(lampOverHTTP)))
	coap := mux.NewRouter()
	if err := coap.Handle("/lamp", node.RequireCoAP("read")(mux.HandlerFunc(lampOverCoAP))); err != nil {
		return err
	}

	if err := node.Start(edgeauth.Handlers{HTTP: web, CoAP: coap}); err != nil {
		return err
	}
	if err := json.NewEncoder(os.Stdout).Encode(node.Addresses()); err != nil {
		return err
	}
	return node.Wait(ctx)
}
