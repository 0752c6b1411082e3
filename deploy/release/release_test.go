package main

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"io/fs"
	"runtime"
	"slices"
	"testing"
)

var program = file{name: "bin/coordinator", mode: 0o755, content: []byte("code")}

func wantProgram(t *testing.T, name string, mode fs.FileMode, content io.Reader) {
	t.Helper()
	data, err := io.ReadAll(content)
	if err != nil || name != "knothe/bin/coordinator" || mode != 0o755 || string(data) != "code" {
		t.Errorf("the archive has %s, %v, with %q: %v", name, mode, data, err)
	}
}

func TestTarKeepsNamesModesAndContent(t *testing.T) {
	var packed bytes.Buffer
	packErr := packTar(&packed, inFolder("knothe", []file{program}))
	plain, err := gzip.NewReader(&packed)
	if err := errors.Join(packErr, err); err != nil {
		t.Fatal(err)
	}
	archive := tar.NewReader(plain)
	header, err := archive.Next()
	if err != nil {
		t.Fatal(err)
	}
	wantProgram(t, header.Name, header.FileInfo().Mode(), archive)
}

func TestZipKeepsNamesModesAndContent(t *testing.T) {
	var packed bytes.Buffer
	packErr := packZip(&packed, inFolder("knothe", []file{program}))
	archive, err := zip.NewReader(bytes.NewReader(packed.Bytes()), int64(packed.Len()))
	if err := errors.Join(packErr, err); err != nil {
		t.Fatal(err)
	}
	content, err := archive.File[0].Open()
	if err != nil {
		t.Fatal(err)
	}
	wantProgram(t, archive.File[0].Name, archive.File[0].Mode(), content)
}

func TestEveryLinkedModuleHasALicence(t *testing.T) {
	t.Chdir("../..")
	files, err := target{system: runtime.GOOS, processor: runtime.GOARCH}.licences()
	if err != nil {
		t.Fatal(err)
	}
	for _, name := range []string{"licences/gonum.org/v1/gonum/LICENSE", "licences/github.com/nats-io/nats.go/LICENSE"} {
		if !slices.ContainsFunc(files, func(f file) bool { return f.name == name && len(f.content) > 0 }) {
			t.Errorf("%s is missing", name)
		}
	}
}
