package artifact

import (
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"syscall"
)

// writeOnce creates file whole and durably, or returns ErrExists. The data goes
// to a hidden draft first, so a kill leaves nothing that looks like an object.
func writeOnce(file string, data []byte, link func(existing, name string) error) error {
	if exists(file) {
		return ErrExists
	}
	draft, err := nameDraft(file)
	if err != nil {
		return err
	}
	defer os.Remove(draft)
	if err := writeSynced(draft, data); err != nil {
		return err
	}
	// Unlike a rename, a link never replaces a file.
	err = link(draft, file)
	if errors.Is(err, fs.ErrExist) {
		return ErrExists
	}
	if err != nil {
		err = publishByClaim(draft, file)
	}
	if err != nil {
		return err
	}
	return syncDir(filepath.Dir(file))
}

// replace sets file's content in one step, without waiting for the disk.
func replace(file string, data []byte) error {
	draft, err := nameDraft(file)
	if err != nil {
		return err
	}
	defer os.Remove(draft)
	if err := os.WriteFile(draft, data, 0o666); err != nil {
		return err
	}
	return os.Rename(draft, file)
}

// nameDraft creates file's directory, and returns an unused hidden name in it.
func nameDraft(file string) (string, error) {
	dir := filepath.Dir(file)
	return filepath.Join(dir, ".draft-"+rand.Text()), makeDirs(dir)
}

// publishByClaim moves draft to file unless that exists, without hard links
// (which FAT and many network mounts lack) and without a lock that a killed
// process would leave behind.
//
// A directory cannot be renamed onto one that holds a file. So writers compete
// to rename a directory with their draft in it to the file's claim, and only
// the draft in the claim may become the file. Anyone may take that last step,
// since the claim's owner may be dead.
func publishByClaim(draft, file string) error {
	name, bid := filepath.Base(draft), draft+".bid"
	claim := filepath.Join(filepath.Dir(file), ".claim-"+filepath.Base(file))
	if err := os.Mkdir(bid, 0o777); err != nil {
		return err
	}
	defer os.RemoveAll(bid)
	if err := os.Rename(draft, filepath.Join(bid, name)); err != nil {
		return err
	}
	if err := winClaim(bid, claim, file); err != nil {
		return err
	}
	defer os.Remove(claim)
	settleErr := settleClaim(claim, file)
	switch err := os.Remove(filepath.Join(claim, name)); {
	case errors.Is(err, fs.ErrNotExist):
		return nil // our draft has become the file
	case err != nil || settleErr != nil:
		return errors.Join(settleErr, err)
	default:
		return ErrExists
	}
}

func winClaim(bid, claim, file string) error {
	// A rival's claim ends in the file or is withdrawn, so few tries are needed.
	const tries = 8
	var err error
	for range tries {
		if err = os.Rename(bid, claim); err == nil {
			return nil
		}
		if err := settleClaim(claim, file); err != nil {
			return err
		}
		_ = os.Remove(claim) // succeeds only on an empty claim, which is spent
		if exists(file) {
			return ErrExists
		}
	}
	return err
}

// settleClaim moves the claim's draft to file, unless that exists. Drafts have
// unique names: if the one seen before the check is still there after it, no
// other can have become the file in between.
func settleClaim(claim, file string) error {
	drafts, err := os.ReadDir(claim)
	if err == nil && len(drafts) > 0 && !exists(file) {
		err = os.Rename(filepath.Join(claim, drafts[0].Name()), file)
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil // someone else settled it
	}
	return err
}

func exists(file string) bool {
	_, err := os.Lstat(file)
	return err == nil
}

func writeSynced(file string, data []byte) error {
	f, err := os.OpenFile(file, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return err
	}
	if _, err = f.Write(data); err == nil {
		err = f.Sync()
	}
	return errors.Join(err, f.Close())
}

// makeDirs is os.MkdirAll whose new directories survive a loss of power.
func makeDirs(dir string) error {
	parent := filepath.Dir(dir)
	if parent == dir || exists(dir) {
		return os.MkdirAll(dir, 0o777) // fails if it is no directory
	}
	if err := makeDirs(parent); err != nil {
		return err
	}
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return err
	}
	return syncDir(parent)
}

// syncDir makes a directory's entries durable, where the system can.
func syncDir(dir string) error {
	if runtime.GOOS == "windows" {
		return nil
	}
	d, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer d.Close()
	if err := d.Sync(); !errors.Is(err, errors.ErrUnsupported) && !errors.Is(err, syscall.EINVAL) {
		return err
	}
	return nil
}
