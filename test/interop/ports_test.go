package interop_test

import (
	"io"
	"net"
	"testing"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

// needClusterPorts skips the test while the fixed ports of "make cluster" are in use, as they are while that runs.
func needClusterPorts(t *testing.T) {
	t.Helper()
	need := func(socket io.Closer, err error) {
		t.Helper()
		if err != nil {
			kit.Missing(t, `the ports of "make cluster" to be free: `+err.Error())
		}
		kit.Check(socket.Close())
	}
	for _, port := range []string{"14221", "14222", "14223", "16221", "16222", "16223", "18443", "28443"} {
		need(net.Listen("tcp", "127.0.0.1:"+port))
	}
	for _, port := range []string{"15683", "15684", "25683", "25684"} {
		need(net.ListenPacket("udp", "127.0.0.1:"+port))
	}
}
