package fileio_test

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/edgeauth/edgeauth/internal/fileio"
)

func TestExplainKeepsTheNumberAndAdvisesOnce(t *testing.T) {
	for name, cause := range map[string]error{
		"wrapped": &os.PathError{Op: "mmap", Path: "state.db", Err: syscall.ENOMEM},
		"as text": errors.New("mmap allocate error: " + syscall.ENOMEM.Error()),
	} {
		t.Run(name, func(t *testing.T) {
			err := fileio.Explain(fmt.Errorf("opening: %w", fileio.Explain(cause)))
			if !errors.Is(err, cause) || !errors.Is(err, syscall.ENOMEM) || strings.Count(err.Error(), "ulimit") != 1 {
				t.Fatalf("got %v", err)
			}
		})
	}
}

func TestExplainLeavesOtherErrorsAlone(t *testing.T) {
	for _, cause := range []error{nil, errors.New("checksum error"), syscall.ENOENT} {
		if got := fileio.Explain(cause); fmt.Sprint(got) != fmt.Sprint(cause) {
			t.Errorf("%v has become %v", cause, got)
		}
	}
}
