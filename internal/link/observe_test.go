package link_test

import (
	"testing"
	"time"

	"github.com/plgd-dev/go-coap/v3/message"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

func TestObserversShareOneObservation(t *testing.T) {
	eachSite(t, func(t *testing.T, s *site) {
		first := s.watch("first")
		first.want(codes.Content, "off")
		s.Clock.Advance(20 * time.Second)
		second := s.watch("second")
		if age, _ := second.want(codes.Content, "off").Options.GetUint32(message.MaxAge); age != 40 {
			t.Errorf("a state from 20 s ago has the Max-Age %d", age)
		}
		s.sensor.notify(codes.Content, "on")
		first.want(codes.Content, "on")
		second.want(codes.Content, "on")

		kit.Check(s.Admin().RemoveClient(t.Context(), "first"))
		s.sensor.notify(codes.Content, "dimmed")
		second.want(codes.Content, "dimmed")
		if got := <-first.notifications; got.Code != codes.Unauthorized {
			t.Errorf("a removed client got %v %q", got.Code, got.Body)
		}
		if count := s.sensor.registrations.Load(); count != 1 {
			t.Errorf("the gateway has registered %d times", count)
		}
		second.leave()
		kit.Eventually(t, "the gateway cancels", func() bool { return len(s.sensor.activeObservers()) == 0 })
	})
}

func TestObservationOutlastsTheGatewaysToken(t *testing.T) {
	eachSite(t, func(t *testing.T, s *site) {
		s.reload("tokens.lifetime = '40s'\n" + s.route("/", "dim"))
		s.send("GET", "/lamp", "").Want(200)
		s.reload(s.route("/", "dim")) // so that the observer's own token lasts
		w := s.watch("observer")
		w.want(codes.Content, "off")
		before := s.tokens()
		s.Clock.Advance(35 * time.Second)
		kit.Eventually(t, "the token is renewed", func() bool { return s.tokens() > before })
		s.send("GET", "/lamp", "").Want(200) // which waits for the renewal to end
		s.Clock.Advance(10 * time.Second)
		s.sensor.notify(codes.Content, "on")
		w.want(codes.Content, "on")
		if count := s.sensor.registrations.Load(); count != 1 {
			t.Errorf("the gateway has registered %d times", count)
		}
		s.wantAssociations(1)
	})
}

func TestObservationOutlastsAReboot(t *testing.T) {
	for name, reveal := range map[string]func(*site){
		"after Max-Age":   func(s *site) { s.Clock.Advance(71 * time.Second) },
		"after a request": func(s *site) { s.send("GET", "/lamp", "").Want(200) },
	} {
		t.Run(name, func(t *testing.T) {
			eachSite(t, func(_ *testing.T, s *site) {
				s.reload(s.route("/", "dim", "timeout = '4s'"))
				w := s.watch("observer")
				w.want(codes.Content, "off")
				s.reboot()
				s.sensor.notify(codes.Content, "rebooted")
				reveal(s)
				w.want(codes.Content, "rebooted")
				s.sensor.notify(codes.Content, "on")
				w.want(codes.Content, "on")
				s.wantAssociations(2)
			})
		})
	}
}

func TestObservationWaitsForASensorThatIsDownButNotForever(t *testing.T) {
	s := oscoreSite(t)
	s.reload(s.route("/", "dim", "timeout = '1s'"))
	w := s.watch("observer")
	w.want(codes.Content, "off")
	outage := func(count int) {
		s.sensor.shutDown()
		kit.Eventually(t, "an attempt fails", func() bool { return s.countInLog("is interrupted") == count })
	}
	outage(1)
	s.sensor.notify(codes.Content, "back")
	s.reboot()
	w.want(codes.Content, "back")
	outage(2)
	s.Clock.Advance(6 * time.Minute)
	w.want(codes.GatewayTimeout, "")
}

func TestSensorEndsAnObservation(t *testing.T) {
	s := oscoreSite(t)
	w := s.watch("observer")
	w.want(codes.Content, "off")
	s.sensor.notify(codes.Unauthorized, "renewed")
	w.want(codes.Content, "renewed")
	s.sensor.notify(codes.NotFound, "gone")
	w.want(codes.NotFound, "gone")
	s.watch("later").want(codes.Content, "gone")
}

func TestForgedNotificationIsNotPassedOn(t *testing.T) {
	s := oscoreSite(t)
	w := s.watch("observer")
	w.want(codes.Content, "off")
	s.sensor.plain.forgeInClear(1, codes.NotFound)
	s.sensor.notify(codes.Content, "on")
	w.want(codes.Content, "on")
}

func TestObservationEndsWithItsResource(t *testing.T) {
	s := oscoreSite(t)
	w := s.watch("observer")
	w.want(codes.Content, "off")
	kit.Check(s.Admin().RemoveResource(t.Context(), "lamp"))
	w.want(codes.BadGateway, "")
}

func TestObserverNeedsItsOwnRoutesPermission(t *testing.T) {
	s := oscoreSite(t)
	s.reload(s.route("/lamp", "PUT:/lamp") + s.route("/other/", "GET:/lamp", "strip_path = true"))
	s.watch("observer").want(codes.Forbidden, "upstream_scope")
	s.send("GET", "/other/lamp", "").Want(200)
}
