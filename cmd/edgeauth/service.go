package main

import (
	"context"
	"log/slog"
	"net"
	"os"
	"strings"

	"github.com/edgeauth/edgeauth"
)

// notify tells systemd of the service's state, if it has asked (sd_notify(3)).
func notify(state string) {
	if address := os.Getenv("NOTIFY_SOCKET"); address != "" {
		if conn, err := net.DialUnix("unixgram", nil, &net.UnixAddr{Name: address, Net: "unixgram"}); err == nil {
			_, _ = conn.Write([]byte(state))
			_ = conn.Close()
		}
	}
}

// wait is Node.Wait, and reloads the node at each of hangups.
func wait(ctx context.Context, node *edgeauth.Node, hangups <-chan os.Signal, logger *slog.Logger) error {
	ended := make(chan error, 1)
	go func() { ended <- node.Wait(ctx) }()
	for {
		select {
		case err := <-ended:
			return err
		case <-hangups:
		}
		notify("RELOADING=1")
		switch reloaded, err := node.Admin().Reload(ctx); {
		case err != nil:
			logger.Error("the old configuration stays in force", "error", err)
		case len(reloaded.NeedRestart) > 0:
			logger.Warn("reloaded; some settings take effect at the next start", "settings", strings.Join(reloaded.NeedRestart, ", "))
		default:
			logger.Info("reloaded")
		}
		notify("READY=1")
	}
}
