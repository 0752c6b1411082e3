package problem

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// surroundings say how a simulator runs, and where its files are.
type surroundings struct {
	// folder is where it runs, with no links in its path.
	folder string
	args   []string
	// cores is 0 unless the file gives it.
	cores int
	// inputs say what the model takes, and outputs is the text that describes what it returns.
	inputs  modelInputs
	outputs []byte
	// links are those to folders, which were met among the model's files.
	links []folderLink
	// sources surely belong to the simulator. named may be its inputs or its outputs.
	sources, named []string
	// isSearched says that named has all such files, and not only those in the command.
	isSearched bool
	// own has the files that Knothe itself reads or writes.
	own []os.FileInfo
}

// nameOf is the same wherever the folder is mounted.
func (s *surroundings) nameOf(path string) string {
	if name, err := filepath.Rel(s.folder, path); err == nil && filepath.IsLocal(name) {
		return filepath.ToSlash(name)
	}
	return filepath.Base(path)
}

// cannotBeInput is true of logs, hidden files, and the problem and its data.
func (s *surroundings) cannotBeInput(path string) bool {
	info, err := os.Stat(path)
	name := strings.ToLower(filepath.Base(path))
	return err != nil || !info.Mode().IsRegular() || strings.HasPrefix(name, ".") || name == "nohup.out" || slices.Contains([]string{".log", ".pst"}, filepath.Ext(name)) ||
		slices.ContainsFunc(s.own, func(own os.FileInfo) bool { return own != nil && os.SameFile(own, info) })
}

// neighbours returns the files beside the simulator that it names.
func (s *surroundings) neighbours() []string {
	named := s.named
	if !s.isSearched && len(s.args)+len(s.sources) > 0 {
		known := slices.Concat(s.sources, s.named)
		named = slices.Concat(named, s.search(listFolder(s.folder), known))
	}
	return slices.DeleteFunc(slices.Clone(named), s.cannotBeInput)
}

func (s *surroundings) search(candidates, known []string) []string {
	candidates = slices.DeleteFunc(candidates, func(path string) bool { return slices.Contains(known, path) || s.cannotBeInput(path) })
	return namedAmong(candidates, s.args, known)
}

// FileRecord is what a file held.
type FileRecord struct {
	Size int64  `json:"size"`
	Hash string `json:"sha256"`
}

// Neighbours are the files beside a simulator that it names, as they were at one moment.
// They may be its inputs or its outputs, which only running it can tell apart.
type Neighbours struct{ files map[string]watchedFile }

// Neighbours reads them now.
func (p *Problem) Neighbours() Neighbours {
	n := Neighbours{files: map[string]watchedFile{}}
	for _, path := range p.surroundings.neighbours() {
		if f, err := watchFile(path); err == nil {
			n.files[p.surroundings.nameOf(path)] = f
		}
	}
	return n
}

// Records returns each one's by its name.
func (n Neighbours) Records() map[string]FileRecord {
	records := map[string]FileRecord{}
	for name, f := range n.files {
		records[name] = FileRecord{Size: f.stamp.size, Hash: f.hash}
	}
	return records
}

// IsWritten reports whether something has written to a file, or removed it, since that moment.
func (n Neighbours) IsWritten(name string) bool {
	f, isKnown := n.files[name]
	now, _ := stampOf(f.path)
	return isKnown && now != f.stamp
}

// Changes names the files that differ from their records, and apart from them those that have only
// grown at their end. It passes over those that are gone or empty, as logs often are.
func (n Neighbours) Changes(then map[string]FileRecord) (rewritten, longer []string) {
	for _, name := range slices.Sorted(maps.Keys(then)) {
		f := n.files[name]
		if f.stamp.size == 0 || f.hash == then[name].Hash {
			continue
		}
		if start, err := hashFile(f.path, then[name].Size); err == nil && start == then[name].Hash {
			longer = append(longer, name)
		} else {
			rewritten = append(rewritten, name)
		}
	}
	return rewritten, longer
}
