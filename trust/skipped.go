package trust

import (
	"log/slog"
	"slices"
)

// skippedKeys logs the keys of one JWK Set that cannot be used. It needs no lock,
// because a document is fetched by one goroutine at a time.
type skippedKeys struct {
	logger *slog.Logger
	logged []string
}

// log writes the reasons that the previous fetch did not have, since a set is fetched every few minutes.
func (s *skippedKeys) log(reasons []string) {
	for _, reason := range reasons {
		if !slices.Contains(s.logged, reason) {
			s.logger.Warn("a fetched key is skipped, and verifies nothing", "reason", reason)
		}
	}
	s.logged = reasons
}
