package password

import "testing"

func TestHashesAreSaltedAndMatchOnlyTheirPassword(t *testing.T) {
	stored := Hash("secret")
	if stored == Hash("secret") || !Matches(stored, "secret") || Matches(stored, "Secret") || Matches("", "") || Matches(stored[:len(stored)-1], "secret") {
		t.Errorf("got %s", stored)
	}
	if !Matches(hash("secret", []byte("saltsalt"), 64, 1), "secret") {
		t.Error("a hash with other costs does not match")
	}
}
