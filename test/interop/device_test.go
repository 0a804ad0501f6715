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
	device := exec.CommandContext(t.Context(), deviceBinary(), kit.File(t, s.admin("resource add lamp --clockless")), "127.0.0.1:0", "coaps://"+s.CoAPS+"/token")
	device.Stderr = t.Output()
	stdout := bufio.NewReader(kit.Must(device.StdoutPipe()))
	kit.Check(device.Start())
	t.Cleanup(func() { _ = device.Wait() })
	address := strings.TrimSpace(kit.Must(stdout.ReadString('\n')))
	for id, scope := range map[string]string{"named": "read", "aif": "GET:/state"} {
		credentials := kit.File(t, s.admin("client add "+id+" --allow lamp="+scope))
		if got := string(s.admin("request -c " + credentials + " coap://" + address + "/state")); !strings.Contains(got, "the lamp is on, "+id) {
			t.Errorf("got %s", got)
		}
	}
}
