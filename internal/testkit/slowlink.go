package testkit

import (
	"net"
	"time"
)

// Delayed returns the client's end of a link to server. Bytes, and the closing of either end, take half of roundTrip
// to cross it. So it is like a proxy that ends TCP at a slow link.
func Delayed(server net.Conn, roundTrip time.Duration) net.Conn {
	client, near := net.Pipe()
	go copyLate(server, near, roundTrip/2)
	go copyLate(near, server, roundTrip/2)
	return client
}

// copyLate closes to when from has ended.
func copyLate(to, from net.Conn, delay time.Duration) {
	type segment struct {
		bytes []byte
		due   time.Time
	}
	underWay := make(chan segment, 16)
	go func() {
		defer close(underWay)
		for {
			buffer := make([]byte, 2048)
			n, err := from.Read(buffer)
			underWay <- segment{buffer[:n], time.Now().Add(delay)}
			if err != nil {
				return
			}
		}
	}()
	for next := range underWay {
		time.Sleep(time.Until(next.due))
		if len(next.bytes) > 0 {
			_, _ = to.Write(next.bytes) // the other direction passes on that it has closed
		}
	}
	_ = to.Close()
}
