package main

import (
	"fmt"
	"strings"
)

// A cHeader is the text of a C header. It defines macros, because unused variables would cause compiler warnings.
// Text from the user goes only into string literals, never into a name or a comment.
//
// A value that is empty or zero defines no macro, just as the CBOR form of the same file leaves it out.
type cHeader []byte

// newCHeader starts a header with a comment and an include guard.
func newCHeader(title, guard string) cHeader {
	const start = "/* %s from edgeauth. Keep this file secret. */\n#ifndef %[2]s\n#define %[2]s\n\n"
	return fmt.Appendf(nil, start, title, guard)
}

// end returns the whole file.
func (h *cHeader) end() []byte { return append(*h, "\n#endif\n"...) }

// text defines a string. It escapes in octal, because an octal escape ends after three digits and a hex escape does
// not. The characters of trigraphs and comment marks are escaped too.
func (h *cHeader) text(name, value string) {
	if value == "" {
		return
	}
	*h = fmt.Appendf(*h, `#define EDGEAUTH_%s "`, name)
	for _, b := range []byte(value) {
		if isPlain(b) || b == ':' || b == '/' {
			*h = append(*h, b)
		} else {
			*h = fmt.Appendf(*h, `\%03o`, b)
		}
	}
	*h = append(*h, "\"\n"...)
}

// emptyText defines a string that text would leave out, for a macro that the C library always uses.
func (h *cHeader) emptyText(name string) { *h = fmt.Appendf(*h, "#define EDGEAUTH_%s \"\"\n", name) }

// bytes defines an array's initializer and its size.
func (h *cHeader) bytes(name string, value []byte) {
	if len(value) == 0 {
		return
	}
	elements := strings.ReplaceAll(fmt.Sprintf("%# x", value), " ", ", ")
	h.number(name+"_SIZE", int64(len(value)))
	*h = fmt.Appendf(*h, "#define EDGEAUTH_%s {%s}\n", name, elements)
}

func (h *cHeader) number(name string, value int64) {
	if value != 0 {
		*h = fmt.Appendf(*h, "#define EDGEAUTH_%s %d\n", name, value)
	}
}

// flag always defines its macro, as 0 or 1.
func (h *cHeader) flag(name string, isSet bool) {
	value := 0
	if isSet {
		value = 1
	}
	*h = fmt.Appendf(*h, "#define EDGEAUTH_%s %d\n", name, value)
}
