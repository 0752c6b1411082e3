package input

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
)

// ReadFile returns a file's bytes, and refuses one that has more than limit.
func ReadFile(path string, limit int) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, unreadable(path, err)
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return nil, unreadable(path, err)
	}
	if info.IsDir() {
		return nil, Errorf(path, 0, "this is a folder, not a file")
	}
	if info.Size() > int64(limit) {
		return nil, tooLarge(path, limit)
	}
	// A pipe or a device reports no size, so the limit binds the reading too.
	data := bytes.NewBuffer(make([]byte, 0, info.Size()+bytes.MinRead))
	if _, err := data.ReadFrom(io.LimitReader(file, int64(limit)+1)); err != nil {
		return nil, unreadable(path, err)
	}
	if data.Len() > limit {
		return nil, tooLarge(path, limit)
	}
	return data.Bytes(), nil
}

func tooLarge(path string, limit int) error {
	return Errorf(path, 0, "the file is larger than the limit of %g MiB", float64(limit)/(1<<20))
}

// unreadable drops the operation and path that package os puts in its errors.
func unreadable(path string, err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	return Errorf(path, 0, "cannot read the file: %w", err)
}
