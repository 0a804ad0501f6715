package connlimit

import (
	"bufio"
	"cmp"
	"crypto/tls"
	"io"
	"log"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

// These tests run on synctest's clock, so that round trips of seconds take no time. That clock needs a network in
// memory. test/interop has the same with real sockets.

// A backlog is a listener whose connections wait in order, as in the kernel.
type backlog chan net.Conn

func (b backlog) Accept() (net.Conn, error) {
	if conn, open := <-b; open {
		return conn, nil
	}
	return nil, net.ErrClosed
}

func (b backlog) Close() error   { close(b); return nil }
func (b backlog) Addr() net.Addr { return new(net.TCPAddr) }

// A network has a TLS server with room for 40 connections, and links to it.
type network struct {
	backlog   backlog
	server    *http.Server
	roundTrip time.Duration
	version   uint16

	mu    sync.Mutex
	links []net.Conn
}

const places = 40

// simulate runs test on a network whose server authenticates each request after work, except at /refused.
// Its /events and /websocket never end.
func simulate(t *testing.T, roundTrip time.Duration, work func(), test func(*testing.T, *network)) {
	stock := httptest.NewTLSServer(nil)
	stock.Close()
	synctest.Test(t, func(t *testing.T) {
		handler := func(w http.ResponseWriter, r *http.Request) {
			if _, err := io.ReadAll(r.Body); err != nil || r.URL.Path == "/refused" {
				return
			}
			work()
			MarkAuthenticated(w, r)
			switch r.URL.Path {
			case "/events":
				<-r.Context().Done()
			case "/websocket":
				conn, _, _ := http.NewResponseController(w).Hijack()
				_, _ = io.Copy(io.Discard, conn)
				_ = conn.Close()
			}
		}
		n := &network{backlog: make(backlog, 4096), roundTrip: roundTrip, server: &http.Server{
			Handler:   http.HandlerFunc(handler),
			TLSConfig: &tls.Config{Certificates: stock.TLS.Certificates},
			ErrorLog:  log.New(io.Discard, "", 0),
		}}
		listener := New(n.backlog, places, n.server, time.Now)
		go func() { _ = n.server.ServeTLS(listener, "", "") }()
		defer n.close()
		test(t, n)
	})
}

func (n *network) close() {
	_ = n.server.Close()
	for waiting := range n.backlog {
		_ = waiting.Close()
	}
	for _, link := range n.links {
		_ = link.Close()
	}
	time.Sleep(time.Hour)
}

func (n *network) dial() net.Conn {
	ours, theirs := net.Pipe()
	n.backlog <- theirs
	link := kit.Delayed(ours, n.roundTrip)
	n.mu.Lock()
	defer n.mu.Unlock()
	n.links = append(n.links, link)
	return link
}

func (n *network) secure(link net.Conn) visitor {
	conn := tls.Client(link, &tls.Config{
		InsecureSkipVerify: true,
		MaxVersion:         n.version,
		CurvePreferences:   []tls.CurveID{tls.X25519},
	})
	return visitor{conn, bufio.NewReader(conn)}
}

func (v visitor) post(path, connection string) (served, goesOn bool) {
	_, _ = io.WriteString(v, "POST "+path+" HTTP/1.1\r\nHost: a\r\nConnection: "+connection+
		"\r\nContent-Length: 1\r\n\r\na")
	response, err := http.ReadResponse(v.answers, nil)
	if err != nil {
		return false, false
	}
	return response.Body.Close() == nil, !response.Close
}

// A device posts to each path in turn. It connects again if it is told to, and never after a failure.
type device struct {
	paths   []string
	closes  bool
	timeout time.Duration
}

func (d device) visit(n *network) bool {
	deadline := time.Now().Add(cmp.Or(d.timeout, time.Hour))
	var link net.Conn
	var v visitor
	for i, path := range d.paths {
		if link == nil {
			link = n.dial()
			kit.Check(link.SetDeadline(deadline))
			v = n.secure(link)
		}
		connection := "keep-alive"
		if d.closes && i == len(d.paths)-1 {
			connection = "close"
		}
		served, goesOn := v.post(path, connection)
		if !goesOn {
			kit.Check(link.Close())
			link = nil
		}
		if !served {
			return false
		}
	}
	return true
}

// arrive starts devices at seeded times, and returns how many were served, and when the last one ended.
func (n *network) arrive(d device, devices int, within time.Duration) (served int, took time.Duration) {
	random, began := rand.New(rand.NewPCG(1, 2)), time.Now()
	var count atomic.Int64
	var all sync.WaitGroup
	for range devices {
		delay := time.Duration(random.Int64N(int64(within)))
		all.Go(func() {
			time.Sleep(delay)
			if d.visit(n) {
				count.Add(1)
			}
		})
	}
	all.Wait()
	return int(count.Load()), time.Since(began)
}

func noWork() {}

func TestFleetThatKeepsItsConnectionsIsServedAsSoon(t *testing.T) {
	const devices = 8 * places
	for _, c := range []struct {
		name      string
		roundTrip time.Duration
		version   uint16
		paths     []string
	}{
		{"on a fast link", 10 * time.Millisecond, tls.VersionTLS13, []string{"/token"}},
		{"with a token and its use", 400 * time.Millisecond, tls.VersionTLS13, []string{"/token", "/whoami"}},
		{"on the slowest link", maxRoundTrip, tls.VersionTLS13, []string{"/token"}},
		{"there with TLS 1.2 and a challenge", maxRoundTrip, tls.VersionTLS12, []string{"/refused", "/token"}},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			took := map[bool]time.Duration{}
			for _, closes := range []bool{true, false} {
				simulate(t, c.roundTrip, noWork, func(t *testing.T, n *network) {
					n.version = c.version
					var served int
					served, took[closes] = n.arrive(device{paths: c.paths, closes: closes}, devices, time.Second/10)
					if served != devices {
						t.Fatalf("%d of %d were served", served, devices)
					}
				})
			}
			// The first devices keep their places until it is clear that no further request follows.
			if learning := c.roundTrip + followUpTime + 2*pollInterval; took[false] > took[true]+learning {
				t.Errorf("they took %v, and those that close %v", took[false], took[true])
			}
		})
	}
}

func TestRequestThatWaitsForTheServerIsNotEvicted(t *testing.T) {
	var writeSlowly func()
	simulate(t, 0, func() { writeSlowly() }, func(t *testing.T, n *network) {
		disk := make(chan struct{}, 1)
		writeSlowly = func() {
			disk <- struct{}{}
			time.Sleep(200 * time.Millisecond)
			<-disk
		}
		if served, _ := n.arrive(device{paths: []string{"/token"}}, 2*places, time.Second); served != 2*places {
			t.Fatalf("%d were served", served)
		}
	})
}

func TestQueueOfClientsThatGiveUpIsDropped(t *testing.T) {
	// Three times as many come as can be served, for 80 s. Without shedding, only those of the first seconds are.
	simulate(t, 4*time.Second, noWork, func(t *testing.T, n *network) {
		const capacity = 80 / 4 * places
		impatient := device{paths: []string{"/token"}, closes: true, timeout: 12 * time.Second}
		if served, _ := n.arrive(impatient, 3*capacity, 80*time.Second); served < capacity/3 {
			t.Fatalf("%d were served", served)
		}
	})
}

func TestStreamsLeavePlacesForOtherRequests(t *testing.T) {
	for path, wait := range map[string]time.Duration{"/events": workTime, "/websocket": evictAfter} {
		t.Run(path[1:], func(t *testing.T) {
			simulate(t, 0, noWork, func(t *testing.T, n *network) {
				ended := make(chan int, places)
				for i := range places {
					time.Sleep(time.Millisecond)
					go func() {
						device{paths: []string{path}}.visit(n)
						ended <- i
					}()
				}
				synctest.Wait()
				served, took := n.arrive(device{paths: []string{"/token"}, closes: true}, 10, 1)
				if served != 10 || took < wait-pollInterval || took > wait+2*pollInterval {
					t.Errorf("%d were served after %v", served, took)
				}
				synctest.Wait()
				if len(ended) < 1 || len(ended) > 2 || <-ended < places-2 {
					t.Errorf("other streams than the newest two have ended")
				}
			})
		})
	}
}

// A writeOnly connection never reads, so that a TLS handshake stalls after the hello.
type writeOnly struct{ net.Conn }

func (writeOnly) Read([]byte) (int, error) { return 0, io.EOF }

func TestStalledClientsDisplaceNobodyAndAreEvictedInTime(t *testing.T) {
	const head = "POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\n\r\n"
	for _, c := range []struct {
		name  string
		stall func(*network)
		holds time.Duration
	}{
		{"silent", func(n *network) { n.dial() }, helloTime},
		{"after the hello", func(n *network) {
			_, _ = io.WriteString(n.secure(writeOnly{n.dial()}), head)
		}, evictAfter + maxRoundTrip},
		{"in the body", func(n *network) { _, _ = io.WriteString(n.secure(n.dial()), head) }, evictAfter},
		{"after a refusal", func(n *network) { n.secure(n.dial()).post("/refused", "keep-alive") }, followUpTime},
	} {
		t.Run(c.name, func(t *testing.T) {
			simulate(t, 0, noWork, func(t *testing.T, n *network) {
				earlier := n.secure(n.dial())
				earlier.post("/token", "keep-alive")
				for range 2*places - 3 {
					go c.stall(n)
				}
				synctest.Wait()
				served, took := n.arrive(device{paths: []string{"/token"}}, 1, 1)
				if served != 1 || took < c.holds || took > c.holds+2*pollInterval {
					t.Errorf("%d newcomer was served after %v", served, took)
				}
				if served, goesOn := earlier.post("/whoami", "keep-alive"); !served || !goesOn {
					t.Errorf("served is %t, and the earlier connection goes on %t", served, goesOn)
				}
			})
		})
	}
}
