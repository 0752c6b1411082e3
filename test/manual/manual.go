// Package manual lets tests run the code that the documentation shows.
package manual

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/knothe-maps/knothe/test/gobuild"
)

// Code returns the first fenced block after a heading of a page, which is named
// from the top of the checkout.
func Code(t testing.TB, page, heading string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(gobuild.Root(t), page))
	if err != nil {
		t.Fatal(err)
	}
	_, section, _ := strings.Cut(strings.ReplaceAll(string(text), "\r\n", "\n"), "# "+heading+"\n")
	parts := strings.SplitN(section, "```", 3)
	if len(parts) < 3 {
		t.Fatalf("%s has no code under %q", page, heading)
	}
	_, code, _ := strings.Cut(parts[1], "\n")
	return code
}
