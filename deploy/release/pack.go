package main

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/flate"
	"compress/gzip"
	"errors"
	"hash/crc32"
	"io"
	"io/fs"
	"slices"
	"time"
)

// stamp is every file's time, so that the same source gives the same archive.
var stamp = time.Date(2000, time.January, 1, 0, 0, 0, 0, time.UTC)

// file is a member of an archive. Its name has slashes on every system.
type file struct {
	name    string
	mode    fs.FileMode
	content []byte
}

func inFolder(folder string, files []file) []file {
	moved := slices.Clone(files)
	for i := range moved {
		moved[i].name = folder + "/" + moved[i].name
	}
	return moved
}

func packTar(w io.Writer, files []file) error {
	compressed := gzip.NewWriter(w)
	archive := tar.NewWriter(compressed)
	for _, f := range files {
		header := tar.Header{Name: f.name, Mode: int64(f.mode), Size: int64(len(f.content)), ModTime: stamp}
		if err := archive.WriteHeader(&header); err != nil {
			return err
		}
		if _, err := archive.Write(f.content); err != nil {
			return err
		}
	}
	return errors.Join(archive.Close(), compressed.Close())
}

// packZip gives each member's size before its data, which the strictest readers of wheels ask for.
func packZip(w io.Writer, files []file) error {
	const dosStamp, deflateVersion = (2000-1980)<<9 | 1<<5 | 1, 20
	archive := zip.NewWriter(w)
	for _, f := range files {
		compressed, err := deflate(f.content)
		if err != nil {
			return err
		}
		header := zip.FileHeader{
			Name: f.name, Method: zip.Deflate, CreatorVersion: deflateVersion, ReaderVersion: deflateVersion, CRC32: crc32.ChecksumIEEE(f.content),
			CompressedSize64: uint64(len(compressed)), UncompressedSize64: uint64(len(f.content)),
			ModifiedDate: dosStamp, //nolint:staticcheck // CreateRaw ignores Modified.
		}
		header.SetMode(f.mode)
		member, err := archive.CreateRaw(&header)
		if err != nil {
			return err
		}
		if _, err := member.Write(compressed); err != nil {
			return err
		}
	}
	return archive.Close()
}

func deflate(content []byte) ([]byte, error) {
	var compressed bytes.Buffer
	w, err := flate.NewWriter(&compressed, flate.DefaultCompression)
	if err != nil {
		return nil, err
	}
	_, err = w.Write(content)
	err = errors.Join(err, w.Close())
	return compressed.Bytes(), err
}
