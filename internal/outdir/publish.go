package outdir

import (
	"bufio"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
)

// File is a result that is about to be written.
type File struct {
	// Name is slash-separated and relative to the folder.
	Name  string
	Write func(io.Writer) error
}

// Bytes returns a File that holds data.
func Bytes(name string, data []byte) File {
	return File{Name: name, Write: func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	}}
}

type stagedFile struct {
	name, path, sum string
}

// Publish writes all the files aside, and only then moves them into place, in
// the order given. Whoever sees the last one sees all the others whole.
func (d *Dir) Publish(files []File) (err error) {
	defer func() { err = explainFullDisk(err) }()
	staging := d.private(stagingFolder)
	if err := os.MkdirAll(staging, 0o777); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(staging)) }()

	staged := make([]stagedFile, len(files))
	for i, f := range files {
		// The user may have put a file there during a long run.
		if err := d.checkReplaceable(f.Name); err != nil {
			return err
		}
		if staged[i], err = stage(f, filepath.Join(staging, strconv.Itoa(i))); err != nil {
			return fmt.Errorf("writing %s: %w", d.Path(f.Name), err)
		}
	}
	if err := d.receipts.add(staged); err != nil {
		return err
	}
	for _, f := range staged {
		if err := move(f.path, d.Path(f.name)); err != nil {
			return err
		}
	}
	return nil
}

func stage(f File, path string) (stagedFile, error) {
	file, err := os.Create(path)
	if err != nil {
		return stagedFile{}, err
	}
	hash := sha256.New()
	buffer := bufio.NewWriterSize(io.MultiWriter(file, hash), 1<<16)
	if err = f.Write(buffer); err == nil {
		err = buffer.Flush()
	}
	err = errors.Join(err, file.Sync(), file.Close())
	return stagedFile{name: f.Name, path: path, sum: hex.EncodeToString(hash.Sum(nil))}, err
}
