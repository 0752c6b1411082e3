package problem

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"os"
	"slices"
	"sync"
	"time"
)

// A fileWatch remembers the files in a fingerprint. A command reads them whenever
// it starts, or later, so an edit could pass its answers off as the old model's.
type fileWatch struct {
	mutex   sync.Mutex
	files   []watchedFile
	checked time.Time
}

type watchedFile struct {
	path, hash string
	info       fs.FileInfo
	// mayBeLog marks an argument of the command that it may be writing to.
	mayBeLog bool
}

// add returns the hash of the file's contents.
func (w *fileWatch) add(path string) (string, error) {
	info, err := os.Stat(path)
	if err != nil {
		return "", err
	}
	hash, err := hashFile(path, info.Size())
	w.files = append(w.files, watchedFile{path: path, hash: hash, info: info})
	return hash, err
}

// allowLogs lets the files added so far grow at their end, unless they are programs.
func (w *fileWatch) allowLogs() {
	for i, f := range w.files {
		w.files[i].mayBeLog = !sourceFiles.MatchString(f.path) && f.info.Mode()&0o111 == 0
	}
}

// check returns an error that names a file which has changed.
func (w *fileWatch) check(log *slog.Logger) error {
	// This pause, some ten times the cost of a look, keeps a fast model fast.
	const pausePerFile = 20 * time.Microsecond
	w.mutex.Lock()
	defer w.mutex.Unlock()
	if time.Since(w.checked) < time.Duration(len(w.files))*pausePerFile {
		return nil
	}
	var logs []string
	for i := range w.files {
		switch f := &w.files[i]; f.compare() {
		case edited:
			return fmt.Errorf("%s has changed since this process read the problem; restore it to resume the run, or start again for the new model", f.path)
		case grown:
			log.Warn(f.path + " has grown, so the next start will take this for another model; if the simulator writes it, give it the ending .log")
			logs = append(logs, f.path)
		case unchanged:
		}
	}
	w.files = slices.DeleteFunc(w.files, func(f watchedFile) bool { return f.mayBeLog && slices.Contains(logs, f.path) })
	w.checked = time.Now()
	return nil
}

type change int

const (
	unchanged change = iota
	grown
	edited
)

// compare reads the file only if it has been touched. A file system that is away
// for a moment is no evidence of an edit.
func (f *watchedFile) compare() change {
	info, err := os.Stat(f.path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return edited
	case err != nil, info.Size() == f.info.Size() && info.ModTime().Equal(f.info.ModTime()):
		return unchanged
	}
	switch hash, err := hashFile(f.path, f.info.Size()); {
	case err == nil && hash == f.hash && info.Size() == f.info.Size():
		f.info = info
		return unchanged
	case err == nil && hash == f.hash && f.mayBeLog:
		return grown
	}
	return edited
}

// hashFile hashes the first size bytes.
func hashFile(path string, size int64) (string, error) {
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	contents := sha256.New()
	_, err = io.Copy(contents, io.LimitReader(file, size))
	return hex.EncodeToString(contents.Sum(nil)), err
}
