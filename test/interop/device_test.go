package interop_test

import (
	"bufio"
	"os/exec"
	"strings"
	"testing"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

func TestExampleDevice(t *testing.T) {
	s := serve(t, "")
	account := kit.File(t, s.admin("resource add lamp --clockless"))
	device := exec.CommandContext(t.Context(), deviceBinary(), account, "127.0.0.1:0", "coaps://"+s.CoAPS+"/token")
	device.Stderr = t.Output()
	stdout := bufio.NewReader(kit.Must(device.StdoutPipe()))
	kit.Check(device.Start())
	t.Cleanup(func() { _ = device.Wait() })
	address := strings.TrimSpace(kit.Must(stdout.ReadString('\n')))
	for id, scope := range map[string]string{"named": "read", "aif": "GET:/state"} {
		credentials := kit.File(t, s.admin("client add "+id+" --allow lamp="+scope))
		wantOutput(t, s.admin("request -c "+credentials+" coap://"+address+"/state"), "the lamp is on, "+id)
	}
}
