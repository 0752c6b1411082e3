package outdir

import (
	"errors"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"syscall"

	"github.com/knothe-maps/knothe/internal/input"
)

// Claim checks that results with these names can be written and later retired
// without harm to a file of the user's, or to the run's own input. Here and
// below, a name that ends in a slash stands for all that Knothe wrote in that folder.
func (d *Dir) Claim(names []string, inputPath string) error {
	source, _ := os.Stat(inputPath) // nil, and so like no other file, on failure
	for _, name := range d.receipts.expand(names) {
		for _, place := range []string{name, path.Join(Previous, name)} {
			if info, err := os.Stat(d.Path(place)); err == nil && os.SameFile(source, info) {
				return input.Errorf(inputPath, 0, "this run's results would replace its own input; choose another --out than %q", d.path)
			}
			if err := d.checkReplaceable(place); err != nil {
				return err
			}
		}
	}
	return nil
}

// Subfolder returns the path of a folder that the caller will make, unless a
// file of the user's is in its way.
func (d *Dir) Subfolder(name string) (string, error) {
	if info, err := os.Stat(d.Path(name)); err == nil && !info.IsDir() {
		return "", inTheWay(d.Path(name))
	}
	return d.Path(name), nil
}

func inTheWay(file string) error {
	return input.Errorf(file, 0, "a file is in the way of a folder for results; move it, or choose another --out")
}

func (d *Dir) checkReplaceable(name string) error {
	target := d.Path(name)
	info, err := os.Lstat(target)
	switch {
	case isNotFolder(err):
		return inTheWay(filepath.Dir(target))
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case info.Mode().IsRegular():
		if ours, err := d.receipts.covers(target); ours || err != nil {
			return err
		}
	}
	return input.Errorf(target, 0, "Knothe did not write this file, or it was changed since, and will not replace it; move it, or choose another --out")
}

func isNotFolder(err error) bool { return errors.Is(err, syscall.ENOTDIR) }

// Retire moves the claimed files that exist to the folder Previous, in the
// order given, so that they cannot pass for the results of a run that has begun
// since.
func (d *Dir) Retire(names []string) error {
	names = d.receipts.expand(names)
	present := slices.DeleteFunc(slices.Clone(names), func(name string) bool {
		_, err := os.Lstat(d.Path(name))
		return err != nil
	})
	if len(present) == 0 {
		return nil
	}
	for _, name := range names {
		if err := os.Remove(d.Path(path.Join(Previous, name))); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		d.removeEmptyFolders(path.Join(Previous, name))
	}
	for _, name := range present {
		if err := move(d.Path(name), d.Path(path.Join(Previous, name))); err != nil {
			return err
		}
		d.removeEmptyFolders(name)
	}
	return nil
}

// removeEmptyFolders removes those that held nothing but the file of that name. A link to a folder is the user's.
func (d *Dir) removeEmptyFolders(name string) {
	for name = path.Dir(name); name != "."; name = path.Dir(name) {
		if info, err := os.Lstat(d.Path(name)); err != nil || !info.IsDir() || os.Remove(d.Path(name)) != nil {
			return
		}
	}
}

func move(from, to string) error {
	if err := os.MkdirAll(filepath.Dir(to), 0o777); err != nil {
		return err
	}
	return os.Rename(from, to)
}

// Discard closes the folder, and removes it with the named files that Knothe wrote. What else it holds stays.
func (d *Dir) Discard(names []string) {
	_ = d.Close() // What cannot be removed stays, and does no harm.
	for _, name := range d.receipts.expand(names) {
		for _, place := range []string{name, path.Join(Previous, name)} {
			if d.checkReplaceable(place) == nil && os.Remove(d.Path(place)) == nil {
				d.removeEmptyFolders(place)
			}
		}
	}
	if entries, _ := os.ReadDir(d.path); len(entries) == 1 {
		_ = os.RemoveAll(d.path)
	}
}
