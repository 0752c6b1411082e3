package problem

import (
	"cmp"
	"context"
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

	"github.com/knothe-maps/knothe/internal/simulator"
)

// A fileWatch remembers the files in a fingerprint. A command reads them whenever
// it starts, or later, so an edit could pass its answers off as the old model's.
type fileWatch struct {
	mutex                  sync.Mutex
	files                  []watchedFile
	checked                time.Time
	hasStarted, isStarting bool
}

type watchedFile struct {
	path, hash string
	stamp      stamp
	// isRecent says that the file system's clock may not have moved between the stamp and a later edit.
	isRecent bool
	// mayBeLog marks an argument of the command that it may be writing to.
	mayBeLog bool
}

// A stamp changes with every write to a file, even if its size and time are then put back.
type stamp struct {
	size, modified, changed int64
	inode                   uint64
}

func (s stamp) isRecent() bool {
	const clockTick = 20 * time.Millisecond
	return time.Since(time.Unix(0, s.changed)).Abs() < clockTick
}

func watchFile(path string) (f watchedFile, err error) {
	if f.stamp, err = stampOf(path); err == nil {
		f.path, f.isRecent = path, f.stamp.isRecent()
		f.hash, err = hashFile(path, f.stamp.size)
	}
	return f, err
}

// add returns the hash of the file's contents.
func (w *fileWatch) add(path string) (string, error) {
	f, err := watchFile(path)
	w.files = append(w.files, f)
	return f.hash, err
}

func (w *fileWatch) paths() []string {
	paths := make([]string, len(w.files))
	for i, f := range w.files {
		paths[i] = f.path
	}
	return paths
}

// allowLogs lets the files from the given one on grow at their end, unless they are programs.
func (w *fileWatch) allowLogs(first int) {
	for i := first; i < len(w.files); i++ {
		w.files[i].mayBeLog = !isProgram(w.files[i].path)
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
	return w.look(log)
}

func (w *fileWatch) look(log *slog.Logger) (err error) {
	for i := range w.files {
		switch f, change := &w.files[i], w.files[i].compare(); {
		case change == unchanged:
		case f.mayBeLog && (change == grown || w.isStarting):
			log.Warn(f.path + " is taken for an output of the simulator; unless its name ends in .log, workers that start later will not match")
			f.path = ""
		default:
			err = fmt.Errorf("%s has changed since this process read the problem; restore it to resume the run, or start again for the new model", f.path)
		}
	}
	w.files = slices.DeleteFunc(w.files, func(f watchedFile) bool { return f.path == "" })
	if err == nil {
		w.checked = time.Now()
	}
	return err
}

// startingModel tells the watch of a process's first evaluation. An argument that changes during it is an output.
type startingModel struct {
	simulator.Model
	watch *fileWatch
}

type startingSlot struct {
	simulator.Slot
	watch *fileWatch
}

func (m startingModel) Slot() simulator.Slot { return startingSlot{m.Model.Slot(), m.watch} }

func (s startingSlot) Evaluate(ctx context.Context, x []float64) (simulator.Output, error) {
	w := s.watch
	w.mutex.Lock()
	isFirst := !w.hasStarted
	w.hasStarted, w.isStarting = true, w.isStarting || isFirst
	w.mutex.Unlock()
	out, err := s.Slot.Evaluate(ctx, x)
	if isFirst {
		w.mutex.Lock()
		defer w.mutex.Unlock()
		err = cmp.Or(w.look(slog.Default()), err)
		w.isStarting = false
	}
	return out, err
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
	now, err := stampOf(f.path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return edited
	case err != nil, now == f.stamp && !f.isRecent:
		return unchanged
	}
	isRecent := now.isRecent()
	switch hash, err := hashFile(f.path, f.stamp.size); {
	case err != nil || hash != f.hash:
		return edited
	case now.size > f.stamp.size:
		return grown
	}
	f.stamp, f.isRecent = now, isRecent
	return unchanged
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
