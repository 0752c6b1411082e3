// Package outdir looks after the folder given as --out. It replaces only files
// that Knothe wrote and nobody has changed since, and each of them atomically.
package outdir

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"github.com/gofrs/flock"

	"github.com/knothe-maps/knothe/internal/input"
)

const (
	// Previous is the subfolder that holds the results of the last run while,
	// and after, a new one takes their place.
	Previous = "previous"

	privateFolder = ".knothe"
	lockFile      = "lock"
	receiptFile   = "written.sha256"
	stagingFolder = "staging"
)

// Dir is an output folder that this process has to itself.
type Dir struct {
	path     string
	lock     *flock.Flock
	receipts *receipts
}

// Open makes the folder if need be and locks it until Close or the death of
// the process.
func Open(path string) (*Dir, error) {
	if path == "" {
		return nil, input.Errorf("", 0, `--out "" names no folder`)
	}
	if info, err := os.Stat(path); err == nil && !info.IsDir() {
		return nil, input.Errorf("", 0, "--out %q is a file; name a folder for the results", path)
	}
	d := &Dir{path: path}
	if err := os.MkdirAll(d.private(""), 0o777); err != nil {
		return nil, creationError(path, err)
	}
	d.lock = flock.New(d.private(lockFile), flock.SetPermissions(0o666))
	// Some network file systems cannot lock at all. That must not bar a run.
	if locked, err := d.lock.TryLock(); err == nil && !locked {
		return nil, fmt.Errorf("another coordinator is using the folder %q; wait for it, stop it, or choose another --out", path)
	}
	var err error
	if d.receipts, err = readReceipts(d.private(receiptFile)); err != nil {
		return nil, errors.Join(err, d.Close())
	}
	return d, nil
}

// creationError blames the user's path, unless the machine is at fault.
func creationError(path string, err error) error {
	if errors.Is(err, fs.ErrPermission) || errors.Is(err, fs.ErrNotExist) || isNotFolder(err) {
		return input.Errorf("", 0, "--out %q cannot be used: %w", path, err)
	}
	return fmt.Errorf("making the folder %q: %w", path, explainFullDisk(err))
}

func explainFullDisk(err error) error {
	if errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) {
		return fmt.Errorf("the disk is full (%w); free some space, then run the same command again to resume", err)
	}
	return err
}

// Close releases the folder.
func (d *Dir) Close() error { return d.lock.Close() }

// Path returns the path of the file with the given slash-separated name.
func (d *Dir) Path(name string) string { return filepath.Join(d.path, filepath.FromSlash(name)) }

func (d *Dir) private(name string) string { return filepath.Join(d.path, privateFolder, name) }
