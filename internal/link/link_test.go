package link_test

import (
	"encoding/json"
	"fmt"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth"
	"github.com/edgeauth/edgeauth/admin"
	"github.com/edgeauth/edgeauth/core"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
	"github.com/edgeauth/edgeauth/internal/testkit/testnats"
	"github.com/edgeauth/edgeauth/internal/testkit/testnode"
)

func TestBothKindsOfCallerReachTheSensor(t *testing.T) {
	eachSite(t, func(t *testing.T, s *site) {
		large := strings.Repeat("0123456789", 500)
		s.send("PUT", "/lamp", large).Want(200, large)
		if got := s.ask(codes.POST, "/count"); string(got.Body) != "run 1 for edge gateway with dim" {
			t.Errorf("got %v %q", got.Code, got.Body)
		}
		s.wantAssociations(1)
		isRequest := func(path string) bool { return path != "/authz-info" }
		if paths := s.sensor.plain.plainPaths(); slices.ContainsFunc(paths, isRequest) {
			t.Errorf("%v went in plain text", paths)
		}
		s.wantFinding(admin.Healthy, "")
	})
}

func TestLinkRecoversFromAReboot(t *testing.T) {
	eachSite(t, func(_ *testing.T, s *site) {
		s.reload(s.route("/", "dim", "timeout = '4s'"))
		s.send("GET", "/lamp", "").Want(200, "off")
		s.reboot()
		s.send("PUT", "/lamp", "on").Want(200, "on")
		s.wantAssociations(2)
	})
}

func TestPOSTIsNotRepeatedAfterAReboot(t *testing.T) {
	eachSite(t, func(_ *testing.T, s *site) {
		s.reload(s.route("/", "dim", "timeout = '4s'"))
		s.send("POST", "/count", "").Want(200, "run 1 ")
		s.reboot()
		s.send("POST", "/count", "").Want(502)
		s.send("POST", "/count", "").Want(200, "run 2 ")
	})
}

func TestForgedRefusalDoesNotRunAPOSTTwice(t *testing.T) {
	s := oscoreSite(t)
	s.sensor.plain.forgeInClear(1, codes.Unauthorized)
	s.send("POST", "/count", "").Want(502)
	s.send("POST", "/count", "").Want(200, "run 2 ")
}

func TestUnprotectedAnswerIsNeverPassedOn(t *testing.T) {
	for code, status := range map[codes.Code]int{
		codes.Content: 504, codes.NotFound: 502, codes.Unauthorized: 502, codes.ServiceUnavailable: 502,
	} {
		t.Run(code.String(), func(t *testing.T) {
			s := oscoreSite(t)
			s.reload(s.route("/", "dim", "timeout = '2s'"))
			s.sensor.plain.forgeInClear(100, code)
			response := s.send("GET", "/lamp", "")
			response.Want(status)
			if strings.Contains(response.Body, "forged") {
				t.Errorf("got %q", response.Body)
			}
			s.sensor.plain.forge.Store(nil)
			s.send("GET", "/lamp", "").Want(200, "off")
		})
	}
}

func TestForgedRefusalsCauseFewSetUps(t *testing.T) {
	s := oscoreSite(t)
	s.sensor.plain.forgeInClear(100, codes.Unauthorized)
	for range 20 {
		s.send("GET", "/lamp", "").Want(502)
	}
	if uploads := len(s.sensor.plain.plainPaths()); uploads != 5 {
		t.Errorf("there were %d uploads", uploads)
	}
	s.sensor.plain.forge.Store(nil)
	s.Clock.Advance(time.Second)
	s.send("GET", "/lamp", "").Want(200)
}

func TestSilenceKeepsAnOSCOREContext(t *testing.T) {
	s := oscoreSite(t)
	s.reload(s.route("/", "dim", "timeout = '2s'"))
	s.send("GET", "/lamp", "").Want(200)
	s.sensor.plain.forge.Store(new(func([]byte) []byte { return nil }))
	s.send("GET", "/lamp", "").Want(504)
	s.sensor.plain.forge.Store(nil)
	s.send("GET", "/lamp", "").Want(200)
	s.wantAssociations(1)
}

func TestTokenIsRenewedWithinItsAssociation(t *testing.T) {
	eachSite(t, func(_ *testing.T, s *site) {
		for range 4 {
			s.send("POST", "/count", "").Want(200)
			s.Clock.Advance(50 * time.Minute)
		}
		s.wantAssociations(1)
		s.Clock.Advance(10 * time.Minute) // which is when the latest token expires
		s.send("POST", "/count", "").Want(200, "run 5 ")
		s.wantAssociations(2)
	})
}

func TestExpiredAssociationIsNotUpdated(t *testing.T) {
	s := oscoreSite(t)
	s.send("GET", "/lamp", "").Want(200)
	s.Clock.Advance(time.Hour)
	s.send("GET", "/lamp", "").Want(200)
	kit.Eventually(t, "the audit log has both tokens", func() bool { return s.tokens() >= 2 })
	if count := s.tokens(); count != 2 {
		t.Errorf("the gateway has issued %d tokens", count)
	}
}

func TestRenewalAfterARebootSetsUpANewAssociation(t *testing.T) {
	eachSite(t, func(_ *testing.T, s *site) {
		s.reload(s.route("/", "dim", "timeout = '4s'"))
		s.send("POST", "/count", "").Want(200)
		s.Clock.Advance(50 * time.Minute)
		s.reboot()
		s.send("POST", "/count", "").Want(200, "run 2 ")
	})
}

func TestSensorsUnauthorizedIsNotTheCallersFault(t *testing.T) {
	eachSite(t, func(t *testing.T, s *site) {
		s.send("GET", "/lamp", "").Want(200)
		before := s.tokens()
		s.send("GET", "/locked", "").Want(502)
		kit.Eventually(t, "the gateway tries a new token", func() bool { return s.tokens() > before })
		if got := s.ask(codes.POST, "/locked"); got.Code != codes.BadGateway {
			t.Errorf("got %v", got.Code)
		}
		s.wantLog("no longer accepts the gateway's token")
		s.send("GET", "/lamp", "").Want(200)
		s.wantAssociations(1)
	})
}

func TestRoutesShareATokenButNotTheirPermissions(t *testing.T) {
	eachSite(t, func(_ *testing.T, s *site) {
		s.reload(s.route("/a/", "GET:/count", "strip_path = true") +
			s.route("/b/", "GET+PUT:/lamp, POST:/count", "strip_path = true"))
		s.send("GET", "/a/count", "").Want(200, "POST:/count")
		s.send("PUT", "/b/lamp", "on").Want(200)
		s.send("POST", "/a/count", "").Want(403, "upstream_scope")
		s.send("GET", "/a/lamp", "").Want(403, "upstream_scope")
		s.send("GET", "/a/count?all", "").Want(403, "upstream_scope")
		s.wantLog("it lacks POST:/count")
		s.send("POST", "/b/count", "").Want(200, "run 2 ")
		s.wantAssociations(1)
	})
}

func TestDifferentScopeNamesGetTheirOwnTokens(t *testing.T) {
	s := oscoreSite(t)
	s.reload(s.route("/a/", "dim", "strip_path = true") + s.route("/b/", "flow", "strip_path = true") +
		s.route("/c/", "dim", "strip_path = true"))
	s.send("GET", "/b/valve", "").Want(200)
	s.send("GET", "/c/lamp", "").Want(200)
	s.send("GET", "/a/valve", "").Want(403, "upstream_scope")
	if got := s.ask(codes.GET, "/a/valve"); got.Code != codes.Forbidden || len(got.Options) > 0 {
		t.Errorf("got %v with %v, which may be the sensor's hints", got.Code, got.Options)
	}
	s.wantFinding(admin.Warning, "needs scope 'flow'")
	s.wantAssociations(2)
	s.send("GET", "/a/lamp", "").Want(200)
	s.wantFinding(admin.Healthy, "")
}

func TestReloadUpdatesThePermissionsOfAnAssociation(t *testing.T) {
	eachSite(t, func(t *testing.T, s *site) {
		s.reload(s.route("/", "GET:/count GET:/valve", "timeout = '2s'"))
		s.send("GET", "/valve", "").Want(200)
		s.reload(s.route("/", "GET+POST:/count"))
		s.send("POST", "/count", "").Want(200)
		s.send("GET", "/valve", "").Want(403)
		kit.Eventually(t, "the old permission leaves the token", func() bool {
			return strings.HasSuffix(s.send("GET", "/count", "").Body, "with GET:/count POST:/count")
		})
		s.wantAssociations(1)
	})
}

func TestResourceIsRemovedAndAddedAgain(t *testing.T) {
	eachSite(t, func(t *testing.T, s *site) {
		s.send("GET", "/lamp", "").Want(200)
		kit.Check(s.Admin().RemoveResource(t.Context(), "lamp"))
		s.send("GET", "/lamp", "").Want(502)
		s.wantLog(`upstream_audience \"lamp\" is not a registered resource`)
		s.wantFinding(admin.Failing, `upstream_audience "lamp" is not a registered resource`)
		s.credentials = kit.Must(s.Admin().AddResource(t.Context(), s.resource))
		s.reboot()
		s.send("POST", "/count", "").Want(200)
	})
}

func TestAssociationEndsWithItsRegistration(t *testing.T) {
	s := oscoreSite(t)
	s.send("GET", "/lamp", "").Want(200)
	kit.Check(s.Admin().RemoveResource(t.Context(), "lamp"))
	kit.Must(s.Admin().AddResource(t.Context(), s.resource))
	s.send("GET", "/lamp", "").Want(502) // the sensor still has the old key
	s.wantLog("check that the sensor has the credentials of upstream_audience")
	s.wantFinding(admin.Warning, "refuses the token: Unauthorized")
}

func TestClientIsNoAudience(t *testing.T) {
	s := oscoreSite(t)
	s.reload(strings.Replace(s.route("/", "dim"), "'lamp'", "'sensor-1'", 1))
	s.send("GET", "/lamp", "").Want(502)
	s.wantLog("is not a registered resource")
}

func TestSchemeMustFitTheRegisteredProfile(t *testing.T) {
	t.Parallel()
	s := newSite(t, "coap", edgeauth.Resource{Profile: core.CoAPDTLS})
	s.send("GET", "/lamp", "").Want(502)
	s.wantLog("upstream must be a coaps:// URL")
	kit.Check(s.Close())
	s.wantFinding(admin.Failing, "upstream must be a coaps:// URL")
}

func TestDoctorFindsPermissionsThatARouteCannotUse(t *testing.T) {
	s := oscoreSite(t)
	for _, c := range []struct {
		route string
		want  admin.Severity
	}{
		{s.route("/lamp", "GET:/lamp"), admin.Healthy},
		{s.route("/lamp", "GET:/lamp?unit=lux"), admin.Healthy},
		{s.route("/lamp", "GET:/lamps"), admin.Failing},
		{s.route("/lamp", "GET:/lamp/a"), admin.Failing},
		{s.route("/lamp", "GET:/lamp", "methods = ['PUT']"), admin.Failing},
		{s.route("/hall/", "GET:/lamp"), admin.Failing},
		{s.route("/hall/", "GET:/lamp", "strip_path = true"), admin.Healthy},
	} {
		s.Configure(c.route)
		s.wantFinding(c.want, "")
	}
}

// crowd sends requests at once, and returns how often each status has come. They go straight to the node's handler,
// since its listener would let only a part of them in at a time.
func (s *site) crowd(size int, paths ...string) map[int]int {
	handler := kit.Must(s.Handler(nil))
	token := kit.Must(s.caller.HTTPToken(s.t.Context()))
	statuses := make(chan int, size)
	for i := range size {
		signed := s.DPoP(s.Request("POST", paths[i%len(paths)], ""), token.Key, string(token.Value))
		request := httptest.NewRequestWithContext(s.t.Context(), "POST", signed.URL.String(), nil)
		request.Header = signed.Header
		go func() {
			response := httptest.NewRecorder()
			handler.ServeHTTP(response, request)
			statuses <- response.Code
		}()
	}
	counts := map[int]int{}
	for range size {
		counts[<-statuses]++
	}
	return counts
}

func TestAThousandCallersShareAssociationsAndTakeTurns(t *testing.T) {
	s := oscoreSite(t)
	s.reload(s.route("/a/", "dim", "strip_path = true", "timeout = '2m'") +
		s.route("/b/", "flow", "strip_path = true", "timeout = '2m'"))
	counts := s.crowd(1000, "/a/count", "/b/valve")
	if counts[200] != 1000 || s.sensor.runs.Load() != 1000 || s.sensor.overlapped.Load() {
		t.Errorf("got %v from %d runs; overlapping: %t", counts, s.sensor.runs.Load(), s.sensor.overlapped.Load())
	}
	s.wantAssociations(2)
}

func TestSensorThatIsSwitchedOffIsNamedInTheLog(t *testing.T) {
	s := oscoreSite(t)
	gone := listen()
	s.reload(strings.Replace(s.route("/", "dim"), s.sensor.plain.address(), gone.LocalAddr().String(), 1))
	kit.Check(gone.Close())
	s.send("GET", "/lamp", "").Want(502)
	s.wantLog("connection refused")
}

func TestEachNodeOfAClusterHasItsOwnAssociation(t *testing.T) {
	t.Parallel()
	cluster := testnats.Start(t, 1).Settings()
	a := siteOn(t, cluster, "coap", edgeauth.Resource{Clockless: true})
	b := a.Peer()
	for range 2 {
		a.send("POST", "/count", "").Want(200)
		token := kit.Must(a.caller.HTTPToken(t.Context()))
		b.Send(a.DPoP(a.Request("POST", "/count", ""), token.Key, string(token.Value))).Want(200)
	}
	a.wantAssociations(2)
	kit.Check(b.Admin().RemoveResource(t.Context(), "lamp"))
	a.send("POST", "/count", "").Want(502)
}

func TestReloadCannotAddALinkWhileTheAuthorizationServerIsOff(t *testing.T) {
	const issuer = "[[resource.issuer]]\nurl = 'gateway'\ncredentials_file = %q\n"
	s := oscoreSite(t)
	trusting := fmt.Sprintf(issuer, kit.File(t, kit.Must(json.Marshal(s.credentials))))
	n := testnode.Start(t, "authorization_server.enabled = false\n"+trusting)
	n.Configure(trusting + s.route("/", "dim"))
	_, err := n.Admin().Reload(t.Context())
	kit.WantError(t, err, "off until a restart")
}
