package interop_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pion/dtls/v3"
	dtlsnet "github.com/pion/dtls/v3/pkg/net"
	"github.com/plgd-dev/go-coap/v3/message/codes"

	"github.com/edgeauth/edgeauth/admin"
	"github.com/edgeauth/edgeauth/internal/coapconn"
	"github.com/edgeauth/edgeauth/internal/keyfile"
	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

// A dtlsFleet is devices that come back after a power cut. Each is a pion client with its own port and PSK. It shakes
// hands, asks for a token, and keeps its session.
type dtlsFleet struct {
	devices, perSecond int
	roundTrip          time.Duration
	// firstTimeout is the first wait for a flight, which then doubles. CoAP waits twice as long.
	firstTimeout time.Duration
	// patience is when a device gives up.
	patience time.Duration
	// hellosPerSecond are sent meanwhile, by clients that return no cookie.
	hellosPerSecond int
}

// reconnect returns how long each device waited, in seconds. It fails unless all get a token, and afterwards another
// over the same session.
func (f dtlsFleet) reconnect(t testing.TB, configuration string) (waits []float64) {
	dir, out, _ := importFleet(t, f.devices)
	kit.Check(os.WriteFile(filepath.Join(dir, "edgeauth.toml"), []byte(configuration), 0o600))
	s := serveOn(t, dir, nil)
	defer s.stop()
	stopFlood := floodWithHellos(s.CoAPS, f.hellosPerSecond)
	devices := make([]*dtlsDevice, f.devices)
	for i := range devices {
		var credentials admin.Credentials
		kit.Check(keyfile.ReadJSON(fmt.Sprintf("%s/device-%06d.json", out, i), &credentials))
		devices[i] = f.newDevice(s.CoAPS, credentials)
		defer func() { _ = devices[i].Close() }()
	}

	waits = f.askForTokens(t, devices)
	stopFlood()
	if b, isBenchmark := t.(*testing.B); isBenchmark {
		b.ReportMetric(s.peakMiB(), "MiB")
		b.ReportMetric(float64(cpuTime(s.pid).Microseconds())/float64(f.devices), "µs-CPU/device")
	}
	f.perSecond = max(f.perSecond, 1000)
	f.askForTokens(t, devices)
	return waits
}

func (f dtlsFleet) askForTokens(t testing.TB, devices []*dtlsDevice) (waits []float64) {
	random := rand.New(rand.NewPCG(1, 2))
	spread := time.Duration(f.devices) * time.Second / time.Duration(f.perSecond)
	waits = make([]float64, len(devices))
	failures := make(chan error, len(devices))
	var all sync.WaitGroup
	for i, device := range devices {
		delay := time.Duration(random.Int64N(int64(spread)))
		all.Go(func() {
			time.Sleep(delay)
			arrived := time.Now()
			ctx, cancel := context.WithTimeout(t.Context(), f.patience)
			defer cancel()
			if err := device.askForToken(ctx, 2*f.firstTimeout); err != nil {
				failures <- err
			}
			waits[i] = time.Since(arrived).Seconds()
		})
	}
	all.Wait()
	if len(failures) > 0 {
		t.Fatalf("%d of %d devices got no token: %v", len(failures), len(devices), <-failures)
	}
	return waits
}

type dtlsDevice struct {
	*dtls.Conn
	messageID byte
}

func (f dtlsFleet) newDevice(address string, credentials admin.Credentials) *dtlsDevice {
	socket := lateSender{kit.Must(net.Dial("udp", address)), f.roundTrip}
	options := append(coapconn.PSK([]byte(credentials.ClientID), kit.Hex(credentials.PSKHex)),
		coapconn.Quiet(), dtls.WithFlightInterval(f.firstTimeout))
	conn := kit.Must(dtls.ClientWithOptions(dtlsnet.PacketConnFromConn(socket), socket.RemoteAddr(), options...))
	return &dtlsDevice{Conn: conn}
}

// askForToken shakes hands if it has not yet, and retransmits its request until ctx ends.
func (d *dtlsDevice) askForToken(ctx context.Context, timeout time.Duration) error {
	if err := d.HandshakeContext(ctx); err != nil {
		return err
	}
	d.messageID++
	request := slices.Concat([]byte{0x41, byte(codes.POST), 0, d.messageID, d.messageID}, []byte("\xb5token\xff\xa0"))
	for ; ctx.Err() == nil; timeout *= 2 {
		if _, err := d.Write(request); err != nil {
			return err
		}
		code, err := d.readResponse(timeout)
		if netErr, ok := errors.AsType[net.Error](err); ok && netErr.Timeout() {
			continue
		}
		if err != nil || code != codes.Created {
			return fmt.Errorf("got %v, %w", code, err)
		}
		return nil
	}
	return ctx.Err()
}

// readResponse skips empty ACKs, and copies of earlier responses.
func (d *dtlsDevice) readResponse(timeout time.Duration) (codes.Code, error) {
	kit.Check(d.SetReadDeadline(time.Now().Add(timeout)))
	buffer := make([]byte, 512)
	for {
		n, err := d.Read(buffer)
		if err != nil {
			return 0, err
		}
		if n > 4 && buffer[4] == d.messageID {
			return codes.Code(buffer[1]), nil
		}
	}
}

// A lateSender puts the whole round trip into the way to the server.
type lateSender struct {
	net.Conn
	delay time.Duration
}

func (c lateSender) Write(datagram []byte) (int, error) {
	late := slices.Clone(datagram)
	time.AfterFunc(c.delay, func() { _, _ = c.Conn.Write(late) })
	return len(datagram), nil
}

// floodWithHellos sends ClientHellos from a hundred ports, for at most five minutes.
func floodWithHellos(address string, perSecond int) (stop func()) {
	const ports = 100
	var isStopped atomic.Bool
	var all sync.WaitGroup
	deadline := time.Now().Add(5 * time.Minute)
	for range min(ports, perSecond) {
		all.Go(func() {
			socket := kit.Must(net.Dial("udp", address))
			defer func() { _ = socket.Close() }()
			ticker := time.NewTicker(ports * time.Second / time.Duration(perSecond))
			defer ticker.Stop()
			for !isStopped.Load() && (<-ticker.C).Before(deadline) {
				_, _ = socket.Write(clientHello())
			}
		})
	}
	return func() {
		isStopped.Store(true)
		all.Wait()
	}
}

// About 40 handshakes want a slot at once, and more devices than the node keeps active have a session in the end.
func TestDTLSFleetGetsThroughTooFewSlots(t *testing.T) {
	t.Parallel()
	fleet := dtlsFleet{
		devices:         600,
		perSecond:       1000,
		roundTrip:       40 * time.Millisecond,
		firstTimeout:    100 * time.Millisecond,
		patience:        2 * time.Minute,
		hellosPerSecond: 500,
	}
	fleet.reconnect(t, "[limits]\ndtls_handshakes = 32")
}

func BenchmarkDTLSReconnect(b *testing.B) {
	const usual = 400 * time.Millisecond
	for _, c := range []struct {
		name  string
		fleet dtlsFleet
	}{
		{"400ms", dtlsFleet{perSecond: 500, roundTrip: usual}},
		{"400ms-flooded", dtlsFleet{perSecond: 500, roundTrip: usual, hellosPerSecond: 5000}},
		{"400ms-at-once", dtlsFleet{perSecond: 10_000, roundTrip: usual}},
		{"5s", dtlsFleet{perSecond: 500, roundTrip: 5 * time.Second}},
	} {
		b.Run(c.name, func(b *testing.B) {
			c.fleet.devices = 10_000
			c.fleet.firstTimeout = time.Second // RFC 6347 §4.2.4.1
			c.fleet.patience = 5 * time.Minute
			waits := c.fleet.reconnect(b, "")
			b.ReportMetric(medianOf(waits), "s-median-wait")
			b.ReportMetric(slices.Max(waits), "s-longest-wait")
		})
	}
}
