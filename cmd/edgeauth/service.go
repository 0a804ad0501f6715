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
	address := os.Getenv("NOTIFY_SOCKET")
	if address == "" {
		return
	}
	conn, err := net.DialUnix("unixgram", nil, &net.UnixAddr{Name: address, Net: "unixgram"})
	if err != nil {
		return
	}
	_, _ = conn.Write([]byte(state))
	_ = conn.Close()
}

// wait is like Node.Wait, and also reloads the configuration at each signal from hangups.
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
		reloadAndLog(ctx, node, logger)
		notify("READY=1")
	}
}

func reloadAndLog(ctx context.Context, node *edgeauth.Node, logger *slog.Logger) {
	reloaded, err := node.Admin().Reload(ctx)
	if err != nil {
		logger.Error("the reload failed, so the old configuration stays in use", "error", err)
		return
	}
	if len(reloaded.NeedRestart) > 0 {
		settings := strings.Join(reloaded.NeedRestart, ", ")
		logger.Warn("reloaded; some settings take effect at the next start", "settings", settings)
		return
	}
	logger.Info("reloaded")
}
