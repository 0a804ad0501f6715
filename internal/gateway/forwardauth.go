package gateway

import (
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/edgeauth/edgeauth/core"
	"github.com/edgeauth/edgeauth/internal/connlimit"
)

// serveForwardAuth decides on a request that a listed proxy describes. nginx
// takes any status but 2xx, 401 and 403 for a failure, so other refusals become 403.
func (g *Gateway) serveForwardAuth(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	original, err := g.config.Guard.Original(r)
	if err != nil {
		g.refuseForwardAuth(w, r, core.AsError(err).Hint)
		return
	}
	if err := checkPassedHeaders(original); err != nil {
		g.refuseForwardAuth(w, r, err.Error())
		return
	}
	routes := *g.routes.Load()
	if routes.hasHosts() && !namesOneHost(original.Header) {
		g.refuseForwardAuth(w, r, "a route has a host, so the proxy must send one X-Forwarded-Host")
		return
	}
	found, missed := routes.find(hostName(original.Host), original.Method, escapedPathOf(original.URL))
	if missed != nil {
		g.refuseForwardAuth(w, r, missed.hint)
		return
	}
	found.behind(found.guard.Enforce, http.HandlerFunc(func(w http.ResponseWriter, admitted *http.Request) {
		access, _ := core.AccessFrom(admitted.Context())
		setIdentity(w.Header(), access)
	})).ServeHTTP(verdictWriter{w}, original)
}

// refuseForwardAuth answers 403 before any token is looked at. It logs the reason, since a proxy does not show it.
func (g *Gateway) refuseForwardAuth(w http.ResponseWriter, r *http.Request, reason string) {
	g.config.Logger.Debug("a forward-auth request was refused", "remote", r.RemoteAddr, "reason", reason)
	http.Error(w, reason, http.StatusForbidden)
}

// checkPassedHeaders refuses headers that a route would remove. With forward-auth the proxy
// forwards the request itself, so the gateway cannot keep them from the upstream.
func checkPassedHeaders(original *http.Request) error {
	header := original.Header
	if hasIdentity(header) {
		return errors.New("the request must not bring an Edgeauth- header of its own")
	}
	if len(header.Values("Upgrade")) > 0 && !connlimit.NamesWebSocket(header) {
		return errors.New("the request may upgrade only to WebSocket")
	}
	namesOtherURI := func(value string) bool { return !namesURI(value, original.RequestURI) }
	namesOtherMethod := func(value string) bool { return value != original.Method }
	for name, values := range header {
		name = foldHeaderName(name)
		if hasAnyPrefix(name, overridePrefixes) {
			return errors.New("the request must not have a header that overrides its method or its path")
		}
		// These cannot be refused outright, because proxies such as ingress-nginx set them.
		if (name == "x-original-url" || name == "x-original-uri") && slices.ContainsFunc(values, namesOtherURI) {
			return errors.New("the headers X-Original-URL and X-Original-URI must agree with the forwarded URI")
		}
		if name == "x-original-method" && slices.ContainsFunc(values, namesOtherMethod) {
			return errors.New("the header X-Original-Method must agree with the forwarded method")
		}
	}
	return nil
}

// namesURI reports whether value is exactly requestURI, alone or after a scheme and a host.
func namesURI(value, requestURI string) bool {
	origin, found := strings.CutSuffix(value, requestURI)
	if !found {
		return false
	}
	if origin == "" {
		return true
	}
	scheme, host, _ := strings.Cut(origin, "://")
	isWebScheme := scheme == "http" || scheme == "https"
	isOnlyHost := host != "" && !strings.ContainsAny(host, `/\?#%`)
	return isWebScheme && isOnlyHost
}

// A verdictWriter turns every 4xx status but 401 into 403.
type verdictWriter struct{ http.ResponseWriter }

func (w verdictWriter) WriteHeader(status int) {
	if status != http.StatusUnauthorized && status/100 == 4 {
		status = http.StatusForbidden
	}
	w.ResponseWriter.WriteHeader(status)
}
