package zarr

import (
	"runtime"
	"strings"
	"unicode"
)

// Names hands out names for arrays, each of which is also that of a folder.
type Names map[string]bool

// Take returns the wanted name with "_" for each character that a folder's name cannot have,
// and with further ones at its end until it is new.
func (taken Names) Take(wanted string) string {
	const mostRunes = 48
	runes := []rune(wanted)
	runes = runes[:min(len(runes), mostRunes)]
	for i, r := range runes {
		isAtEnd := i == 0 || i == len(runes)-1
		if !unicode.IsGraphic(r) || strings.ContainsRune(`/\:*?"<>|`, r) || isAtEnd && (r == '.' || r == ' ') {
			runes[i] = '_'
		}
	}
	name := string(runes)
	for name == "" || taken[folded(name)] {
		name += "_"
	}
	taken[folded(name)] = true
	return name
}

// folded makes one of S and s where the usual file system does.
func folded(name string) string {
	if runtime.GOOS == "darwin" || runtime.GOOS == "windows" {
		return strings.ToLower(name)
	}
	return name
}
