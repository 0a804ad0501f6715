package firmware_test

import (
	"testing"
)

// Every test on the Cortex-M4 checks the stack of each call. This one prints the figures, with "go test -v".
func TestFootprint(t *testing.T) {
	t.Parallel()
	cortexM4.require(t)
	s := newSite(t, cortexM4, plan{resourceFlags: "--clockless", blockSize: 64})
	s.lamp.set(text("long", 200))
	states, _ := s.user.observe("/lamp")
	states.awaitBody(t, text("long", 200))
	s.put("on")
	states.awaitBody(t, "on")
	token := s.token()
	s.revoke(token)
	s.wantNewToken(token)
	panel := s.addGoUser("panel", "read", s.serverAddress())
	if err := panel.UpdateRights(t.Context(), panel.origin, nil); err != nil {
		t.Fatal(err)
	}

	sensor := s.user.(*device)
	for _, call := range []struct {
		name    string
		device  *device
		command int
	}{
		{"edgeauth_client_poll", sensor, commandClientPoll},
		{"edgeauth_client_receive", sensor, commandClientReceive},
		{"edgeauth_client_receive with edgeauth_server_revoke", s.server, commandClientReceive},
		{"edgeauth_server_poll", s.server, commandServerPoll},
		{"edgeauth_server_receive", s.server, commandServerReceive},
	} {
		call.device.mu.Lock()
		stack := call.device.process.stacks[call.command]
		call.device.mu.Unlock()
		t.Logf("stack of %s: %d bytes", call.name, stack)
		if stack < 100 {
			t.Error("the measurement does not work")
		}
	}

	p := startProcess(t, cortexM4, cortexM4.harness())
	defer p.kill()
	sizes := p.must(commandSizes, 0).numbers
	for i, name := range []string{"client", "request", "server", "context", "verifier"} {
		t.Logf("size of edgeauth_%s: %d bytes", name, sizes[i])
	}
	if withOneRequest := sizes[0] + sizes[1]; withOneRequest > 1024 {
		t.Errorf("a client has %d bytes of state", withOneRequest)
	}
}
