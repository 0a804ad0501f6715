package fileio

import "testing"

func TestEveryFormGivesTheSameText(t *testing.T) {
	for name, data := range map[string]string{
		"plain":              "aé\n",
		"mark and CRLF":      "\xef\xbb\xbfaé\r\n",
		"CR":                 "aé\r",
		"UTF-16LE":           "\xff\xfea\x00\xe9\x00\r\x00\n\x00",
		"UTF-16BE":           "\xfe\xff\x00a\x00\xe9\x00\n",
		"UTF-16LE, unmarked": "a\x00\xe9\x00\n\x00",
		"UTF-16BE, unmarked": "\x00a\x00\xe9\x00\n",
	} {
		if got := string(DecodeText([]byte(data))); got != "aé\n" {
			t.Errorf("%s: %q", name, got)
		}
	}
}
