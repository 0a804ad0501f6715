package fileio

import (
	"bytes"
	"encoding/binary"
	"slices"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

const byteOrderMark = "\ufeff"

// DecodeText returns data as UTF-8 with LF line ends and no byte-order mark. It recognises UTF-16 by its mark, or by
// the zero halves of two ASCII characters. The result may share its bytes with data.
//
// Stored passwords and sealed keystores depend on the result, so further tolerance belongs in DecodeDocument.
func DecodeText(data []byte) []byte {
	switch {
	case len(data) < 4 || len(data)%2 != 0:
	case data[0] == 0xff && data[1] == 0xfe, data[0] != 0 && data[1] == 0 && data[3] == 0:
		data = fromUTF16(data, binary.LittleEndian)
	case data[0] == 0xfe && data[1] == 0xff, data[0] == 0 && data[1] != 0 && data[2] == 0:
		data = fromUTF16(data, binary.BigEndian)
	}
	data = bytes.TrimPrefix(data, []byte(byteOrderMark))
	for _, lineEnd := range [][]byte{[]byte("\r\n"), []byte("\r")} {
		if bytes.Contains(data, lineEnd) {
			data = bytes.ReplaceAll(data, lineEnd, []byte("\n"))
		}
	}
	return data
}

// DecodeDocument is DecodeText for a file that has a syntax. It also reads UTF-32, and drops what saving and copying
// leave around the text: a second byte-order mark, the end-of-file marks of DOS, and a Markdown code fence.
// Every line keeps its number.
func DecodeDocument(data []byte) []byte {
	switch {
	case bytes.HasPrefix(data, []byte("\xff\xfe\x00\x00")):
		data = fromUTF32(data, binary.LittleEndian)
	case bytes.HasPrefix(data, []byte("\x00\x00\xfe\xff")):
		data = fromUTF32(data, binary.BigEndian)
	}
	text := bytes.TrimPrefix(DecodeText(data), []byte(byteOrderMark))
	return withoutFence(bytes.TrimRight(text, "\x1a\x00"))
}

// withoutFence empties the first and the last line of text if they open and close a Markdown code block.
func withoutFence(text []byte) []byte {
	fence := []byte("```")
	fromFence := bytes.TrimLeftFunc(text, unicode.IsSpace)
	_, rest, _ := bytes.Cut(fromFence, []byte("\n"))
	body, isClosed := bytes.CutSuffix(bytes.TrimRightFunc(rest, unicode.IsSpace), fence)
	if !bytes.HasPrefix(fromFence, fence) || !isClosed {
		return text
	}
	return slices.Concat(text[:len(text)-len(fromFence)], []byte("\n"), body)
}

func fromUTF16(data []byte, order binary.ByteOrder) []byte {
	text := make([]byte, 0, len(data)/2)
	for ; len(data) >= 2; data = data[2:] {
		character := rune(order.Uint16(data))
		if utf16.IsSurrogate(character) && len(data) >= 4 {
			if pair := utf16.DecodeRune(character, rune(order.Uint16(data[2:]))); pair != utf8.RuneError {
				character = pair
				data = data[2:]
			}
		}
		text = utf8.AppendRune(text, character) // half of a pair becomes U+FFFD
	}
	return text
}

func fromUTF32(data []byte, order binary.ByteOrder) []byte {
	text := make([]byte, 0, len(data)/4)
	for ; len(data) >= 4; data = data[4:] {
		text = utf8.AppendRune(text, rune(order.Uint32(data)))
	}
	return text
}
