package outdir

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// receipts remembers the checksum of every file written to a folder, in the
// format of sha256sum. A receipt is on disk before its file is in place, so a
// kill never leaves a file of ours that we would not recognise.
type receipts struct {
	path string
	sums map[string]bool
	// names has every file that was ever written.
	names map[string]bool
}

func readReceipts(path string) (*receipts, error) {
	text, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	r := &receipts{path: path, sums: map[string]bool{}, names: map[string]bool{}}
	for line := range strings.Lines(string(text)) {
		sum, name, _ := strings.Cut(strings.TrimSuffix(line, "\n"), "  ")
		r.sums[sum], r.names[name] = true, true
	}
	return r, nil
}

func (r *receipts) add(files []stagedFile) error {
	// The blank line ends any line that a full disk cut short.
	lines := []byte("\n")
	for _, f := range files {
		if !r.sums[f.sum] || !r.names[f.name] {
			lines = fmt.Appendf(lines, "%s  %s\n", f.sum, f.name)
		}
		r.sums[f.sum], r.names[f.name] = true, true
	}
	file, err := os.OpenFile(r.path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o666)
	if err != nil {
		return err
	}
	_, err = file.Write(lines)
	return errors.Join(err, file.Sync(), file.Close())
}

// expand puts in place of each name that ends in a slash those of the files that were written below that folder.
func (r *receipts) expand(names []string) (files []string) {
	for _, name := range names {
		if !strings.HasSuffix(name, "/") {
			files = append(files, name)
			continue
		}
		for _, written := range slices.Sorted(maps.Keys(r.names)) {
			if strings.HasPrefix(written, name) && filepath.IsLocal(written) && !slices.Contains(names, written) {
				files = append(files, written)
			}
		}
	}
	return files
}

// covers reports whether the file at path is one that we wrote, unchanged.
func (r *receipts) covers(path string) (bool, error) {
	file, err := os.Open(path)
	if err != nil {
		return false, err
	}
	defer file.Close()
	hash := sha256.New()
	if _, err := io.Copy(hash, file); err != nil {
		return false, err
	}
	return r.sums[hex.EncodeToString(hash.Sum(nil))], nil
}
