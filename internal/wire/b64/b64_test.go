package b64

import "testing"

func TestOnlyOneSpellingDecodes(t *testing.T) {
	if decoded, err := Decode("_w"); err != nil || Encode(decoded) != "_w" {
		t.Errorf("got %x, %v", decoded, err)
	}
	for _, text := range []string{"_x", "_w==", "/w", "_\nw", "_w\r", "_w "} {
		if _, err := Decode(text); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}
