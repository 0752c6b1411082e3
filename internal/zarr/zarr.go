// Package zarr writes groups of labelled arrays as an uncompressed Zarr store of
// version 2, with the attributes by which xarray knows their dimensions.
package zarr

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"path"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/knothe-maps/knothe/internal/outdir"
)

// Index is the file that describes all the others, and so is written last.
const Index = ".zmetadata"

// Group is what xarray opens as one dataset.
type Group struct {
	Name       string
	Attributes map[string]string
	Arrays     []Array
}

// Array is a variable, or the coordinate of the dimension whose name it has. It is stored as one chunk.
type Array struct {
	name       string
	dimensions []string
	shape      []int
	dtype      string
	// fill is the value that stands for a missing one, if there is such a value.
	fill  *string
	write func(io.Writer) error
}

// Dimension is an axis of an array.
type Dimension struct {
	Name string
	Len  int
}

// Floats returns an array whose values are those of row(0), row(1) and so on, with the last dimension changing fastest.
// The rows are asked for when the store is written.
func Floats(name string, dimensions []Dimension, rows int, row func(i int) []float64) Array {
	a := Array{name: name, dtype: "<f8", fill: new("NaN"), write: func(w io.Writer) (err error) {
		var bytes []byte
		for i := 0; i < rows && err == nil; i++ {
			bytes = bytes[:0]
			for _, v := range row(i) {
				bytes = binary.LittleEndian.AppendUint64(bytes, math.Float64bits(v))
			}
			_, err = w.Write(bytes)
		}
		return err
	}}
	for _, d := range dimensions {
		a.dimensions, a.shape = append(a.dimensions, d.Name), append(a.shape, d.Len)
	}
	return a
}

// Numbering returns the coordinate of a dimension whose places have numbers.
func Numbering(dimension string, numbers []int) Array {
	var bytes []byte
	for _, n := range numbers {
		bytes = binary.LittleEndian.AppendUint64(bytes, uint64(n))
	}
	return coordinate(dimension, len(numbers), "<i8", bytes)
}

// Labels returns the coordinate of a dimension whose places have names.
func Labels(dimension string, labels []string) Array {
	width := 1
	for _, label := range labels {
		width = max(width, len([]rune(label)))
	}
	bytes := make([]byte, 4*width*len(labels))
	for i, label := range labels {
		for k, r := range []rune(label) {
			binary.LittleEndian.PutUint32(bytes[4*(i*width+k):], uint32(r))
		}
	}
	return coordinate(dimension, len(labels), "<U"+strconv.Itoa(width), bytes)
}

func coordinate(dimension string, n int, dtype string, bytes []byte) Array {
	return Array{name: dimension, dimensions: []string{dimension}, shape: []int{n}, dtype: dtype, write: outdir.Bytes("", bytes).Write}
}

type groupHeader struct {
	Format int `json:"zarr_format"`
}

type arrayHeader struct {
	Format     int       `json:"zarr_format"`
	Shape      []int     `json:"shape"`
	Chunks     []int     `json:"chunks"`
	DType      string    `json:"dtype"`
	Order      string    `json:"order"`
	Fill       *string   `json:"fill_value"`
	Compressor *struct{} `json:"compressor"`
	Filters    *struct{} `json:"filters"`
}

type index struct {
	Format   int                        `json:"zarr_consolidated_format"`
	Metadata map[string]json.RawMessage `json:"metadata"`
}

// Files returns those of a store in a folder. The names of groups and arrays must be fit for files; see Names.
func Files(folder string, attributes map[string]string, groups []Group) (files []outdir.File) {
	const version = 2
	all := index{Format: 1, Metadata: map[string]json.RawMessage{}}
	describe := func(name string, text json.RawMessage) {
		all.Metadata[name], files = text, append(files, outdir.Bytes(path.Join(folder, name), text))
	}
	describe(".zgroup", encode(groupHeader{version}))
	describe(".zattrs", encode(attributes))
	for _, g := range groups {
		describe(path.Join(g.Name, ".zgroup"), encode(groupHeader{version}))
		describe(path.Join(g.Name, ".zattrs"), encode(g.Attributes))
		for _, a := range g.Arrays {
			describe(path.Join(g.Name, a.name, ".zarray"), encode(arrayHeader{Format: version, Shape: a.shape, Chunks: a.shape, DType: a.dtype, Order: "C", Fill: a.fill}))
			describe(path.Join(g.Name, a.name, ".zattrs"), encode(map[string][]string{"_ARRAY_DIMENSIONS": a.dimensions}))
			chunk := strings.Join(slices.Repeat([]string{"0"}, len(a.shape)), ".")
			files = append(files, outdir.File{Name: path.Join(folder, g.Name, a.name, chunk), Write: a.write})
		}
	}
	return append(files, outdir.Bytes(path.Join(folder, Index), encode(all)))
}

// encode keeps to ASCII, which is all that the library zarr reads before its version 3.
func encode[Value any](value Value) json.RawMessage {
	text, _ := json.Marshal(value) // Strings and integers cannot fail.
	var ascii []byte
	for _, unit := range utf16.Encode([]rune(string(text))) {
		if unit < utf8.RuneSelf {
			ascii = append(ascii, byte(unit))
		} else {
			ascii = fmt.Appendf(ascii, `\u%04x`, unit)
		}
	}
	return ascii
}
