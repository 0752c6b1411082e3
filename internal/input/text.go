package input

import (
	"bytes"
	"strconv"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// ReadText returns the text of a file of at most MaxFileBytes, as by Decode.
func ReadText(path string) (string, error) {
	data, err := ReadFile(path, MaxFileBytes)
	if err != nil {
		return "", err
	}
	return Decode(path, data)
}

var lineEnds = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n", "\u0085", "\n", "\u2028", "\n", "\ufeff", "")

// Decode turns UTF-8, UTF-16, UTF-32 or Windows-1252 into UTF-8 that has no
// byte-order mark and whose lines end in "\n". The path serves messages only.
func Decode(path string, data []byte) (string, error) {
	if enc := encodingOf(data); enc != nil {
		var err error
		if data, err = enc.NewDecoder().Bytes(data); err != nil {
			return "", Errorf(path, 0, "cannot decode the file as %v: %w", enc, err)
		}
	}
	text := string(data)
	if !plainLineEnds(text) {
		text = lineEnds.Replace(text)
	}
	text = strings.TrimSuffix(text, "\x1a") // DOS programs end a file so.
	if at := strings.IndexByte(text, 0); at >= 0 {
		return "", Errorf(path, 1+strings.Count(text[:at], "\n"), "the file is not text: it holds a zero byte")
	}
	return text, nil
}

func plainLineEnds(text string) bool {
	for _, other := range []string{"\r", "\u0085", "\u2028", "\ufeff"} {
		if strings.Contains(text, other) {
			return false
		}
	}
	return true
}

// encodingOf returns nil for UTF-8.
func encodingOf(data []byte) encoding.Encoding {
	marked := func(mark string) bool { return bytes.HasPrefix(data, []byte(mark)) }
	switch {
	case marked("\xff\xfe\x00\x00"), marked("\x00\x00\xfe\xff"):
		return utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case marked("\xff\xfe"), mostlyZero(data, 1):
		return unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case marked("\xfe\xff"), mostlyZero(data, 0):
		return unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	case utf8.Valid(data):
		return nil
	case marked("\xef\xbb\xbf"):
		return unicode.UTF8 // replaces the damaged bytes
	default:
		return charmap.Windows1252
	}
}

// mostlyZero tells UTF-16 that has no mark by the high bytes of its ASCII.
func mostlyZero(data []byte, offset int) bool {
	head := data[:min(len(data), 4096)]
	zeros := 0
	for i := offset; i < len(head); i += 2 {
		if head[i] == 0 {
			zeros++
		}
	}
	return 4*zeros > len(head)
}

// Quote quotes a user's text for a message, and shortens it if it is long.
func Quote(text string) string {
	const longest = 80
	if len(text) <= longest {
		return strconv.Quote(text)
	}
	return strconv.Quote(strings.ToValidUTF8(text[:longest], "") + "…")
}
