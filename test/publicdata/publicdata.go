// Package publicdata finds the data sets that this repository does not hold.
package publicdata

import (
	"os"
	"path/filepath"
	"testing"
)

// Variable names the folder that holds them, in problems/ and uci/.
const Variable = "KNOTHE_PUBLIC_DATA"

// Folder returns a path within it, or "" if the variable is not set.
func Folder(path string) string {
	if root := os.Getenv(Variable); root != "" {
		return filepath.Join(root, path)
	}
	return ""
}

// Need is Folder for a test, which it skips if the variable is not set.
func Need(t testing.TB, path string) string {
	t.Helper()
	if Folder(path) == "" {
		t.Skipf("%s is public data, which this repository does not hold; set %s to the folder that has it", path, Variable)
	}
	return Folder(path)
}
