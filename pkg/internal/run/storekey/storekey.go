// Package storekey decides which keys a store takes: those that mean the same
// in S3 and on every file system, and that cannot lead out of a directory.
package storekey

import (
	"fmt"
	"strings"
)

// Check returns an error unless key is a list of valid names joined by slashes.
func Check(key string) error {
	for name := range strings.SplitSeq(key, "/") {
		if !ValidName(name) {
			return fmt.Errorf("%q cannot be a key: it must be names joined by slashes, each of letters, digits, '-', '_' and inner dots", key)
		}
	}
	return nil
}

// ValidName reports whether name can stand between a key's slashes. Names that
// start with a dot are left for a store's own unfinished writes.
func ValidName(name string) bool {
	return name != "" && name[0] != '.' && name[len(name)-1] != '.' && !strings.ContainsFunc(name, forbidden)
}

func forbidden(r rune) bool {
	allowed := 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' || '0' <= r && r <= '9' || r == '-' || r == '_' || r == '.'
	return !allowed
}
