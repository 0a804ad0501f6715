package fileio

import (
	"unicode"
	"unicode/utf8"
)

// PastedCharacter names the first character of text if word processors and web pages put it in place of an ASCII
// one, which it looks like. Otherwise it returns "".
func PastedCharacter(text []byte) string {
	const latin1NoBreakSpace = 0xa0
	first, _ := utf8.DecodeRune(text)
	switch {
	case len(text) == 0 || first < utf8.RuneSelf:
		return ""
	case unicode.In(first, unicode.Pi, unicode.Pf) || first == '„':
		return `a typographic quote stands in place of a straight one (")`
	case unicode.IsSpace(first) || text[0] == latin1NoBreakSpace:
		return "a no-break space stands in place of an ordinary one"
	case unicode.Is(unicode.Cf, first):
		return "there is an invisible character, such as a byte-order mark or a zero-width space; type the line again"
	}
	return ""
}
