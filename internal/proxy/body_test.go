package proxy

import (
	"errors"
	"io"
	"strings"
	"testing"
)

func TestStreamGoesToOneTryOnly(t *testing.T) {
	body := &stream{source: strings.NewReader("on")}
	earlier, _ := body.open()
	latest, err := body.open()
	if err != nil {
		t.Fatal(err)
	}
	if _, err := io.ReadAll(earlier); !errors.Is(err, errBodyTaken) {
		t.Errorf("an earlier try read the body: %v", err)
	}
	if got, err := io.ReadAll(latest); string(got) != "on" {
		t.Errorf("got %q, %v", got, err)
	}
	if _, err := body.open(); !errors.Is(err, errBodyTaken) {
		t.Errorf("the body was opened after it had been read: %v", err)
	}
}
