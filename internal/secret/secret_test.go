package secret

import (
	"bytes"
	"testing"
)

func TestAwkwardBytesNeverAppear(t *testing.T) {
	if b := CString(1 << 14); len(b) != 1<<14 || bytes.ContainsAny(b, "\x00\n") {
		t.Error("CString holds a zero or a newline")
	}
	for range 2000 {
		if text := Text(3); text[0] == '-' {
			t.Fatalf("Text made %q", text)
		}
	}
}
