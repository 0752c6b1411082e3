package artifact

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"math"
)

// Every binary object is a header (magic, kind, version, the body's length), a
// body, and the CRC-32 of both. Numbers are little-endian. This much holds for
// every version, so that damage is never taken for a newer format.
const (
	magic        = "KNTH"
	kindAt       = 4
	versionAt    = 8
	lengthAt     = 12
	headerSize   = 20
	checksumSize = 4
)

// format is a kind of binary object, and the version of it that we write.
type format struct {
	kind    string
	version uint32
}

// encoder builds one binary object.
type encoder struct{ data []byte }

// begin starts an object whose body will take about bodySize bytes.
func (f format) begin(bodySize int) *encoder {
	data := make([]byte, headerSize, headerSize+bodySize+checksumSize)
	copy(data, magic+f.kind)
	binary.LittleEndian.PutUint32(data[versionAt:], f.version)
	return &encoder{data: data}
}

func (e *encoder) count(n int) { e.data = binary.LittleEndian.AppendUint32(e.data, uint32(n)) }

func (e *encoder) floats(values ...float64) {
	data := e.data
	for _, v := range values {
		data = binary.LittleEndian.AppendUint64(data, math.Float64bits(v))
	}
	e.data = data
}

func (e *encoder) text(s string) {
	e.count(len(s))
	e.data = append(e.data, s...)
}

// finish ends the body with rest, and returns the whole object.
func (e *encoder) finish(rest []byte) []byte {
	e.data = append(e.data, rest...)
	binary.LittleEndian.PutUint64(e.data[lengthAt:], uint64(len(e.data)-headerSize))
	return binary.LittleEndian.AppendUint32(e.data, crc32.ChecksumIEEE(e.data))
}

// decoder reads the body of one binary object. After an error it returns zeros.
type decoder struct {
	version uint32
	rest    []byte
	err     error
}

// open verifies an object and returns a decoder of its body.
func (f format) open(data []byte) *decoder {
	if err := f.verify(data); err != nil {
		return &decoder{err: err}
	}
	return &decoder{version: binary.LittleEndian.Uint32(data[versionAt:]), rest: data[headerSize : len(data)-checksumSize]}
}

func (f format) verify(data []byte) error {
	end := len(data) - checksumSize
	if end < headerSize {
		return damaged("it has only %d bytes", len(data))
	}
	if string(data[:kindAt]) != magic {
		return damaged("it does not start with %q", magic)
	}
	if length := binary.LittleEndian.Uint64(data[lengthAt:]); length != uint64(end-headerSize) {
		return damaged("its body has %d bytes, not %d", end-headerSize, length)
	}
	if crc32.ChecksumIEEE(data[:end]) != binary.LittleEndian.Uint32(data[end:]) {
		return damaged("its checksum does not match")
	}
	if kind := string(data[kindAt:versionAt]); kind != f.kind {
		return damaged("it is of kind %q, not %q", kind, f.kind)
	}
	return checkVersion(int64(binary.LittleEndian.Uint32(data[versionAt:])), int64(f.version))
}

func checkVersion(version, newest int64) error {
	switch {
	case version < 1:
		return damaged("it has version %d", version)
	case version > newest:
		return fmt.Errorf("%w (version %d; this release reads up to %d): install a newer release", ErrVersion, version, newest)
	default:
		return nil
	}
}

func damaged(format string, args ...any) error {
	return fmt.Errorf("%w: %w", ErrDamaged, fmt.Errorf(format, args...))
}

// holds reports whether n items of the given size are left. Checking this
// before allocating keeps memory in proportion to the object's size.
func (d *decoder) holds(n, size int) bool {
	if d.err == nil && (n < 0 || n > len(d.rest)/size) {
		d.err = damaged("its content runs past its end")
	}
	return d.err == nil
}

func (d *decoder) take(n int) []byte {
	if !d.holds(n, 1) {
		return nil
	}
	taken := d.rest[:n:n]
	d.rest = d.rest[n:]
	return taken
}

func (d *decoder) count() int {
	if !d.holds(1, 4) {
		return 0
	}
	return int(binary.LittleEndian.Uint32(d.take(4)))
}

func (d *decoder) float() float64 {
	if !d.holds(1, 8) {
		return 0
	}
	return math.Float64frombits(binary.LittleEndian.Uint64(d.take(8)))
}

// floats returns nil if n is 0.
func (d *decoder) floats(n int) []float64 {
	if n == 0 || !d.holds(n, 8) {
		return nil
	}
	values, data := make([]float64, n), d.take(8*n)
	for i := range values {
		values[i] = math.Float64frombits(binary.LittleEndian.Uint64(data[8*i:]))
	}
	return values
}

func (d *decoder) text() string { return string(d.take(d.count())) }

// remainder returns what is left of the body, or nil if nothing is.
func (d *decoder) remainder() []byte {
	if len(d.rest) == 0 {
		return nil
	}
	return d.take(len(d.rest))
}
