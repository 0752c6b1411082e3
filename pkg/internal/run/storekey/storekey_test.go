package storekey

import (
	"net/url"
	"path"
	"path/filepath"
	"testing"
)

func TestCheck(t *testing.T) {
	for key, valid := range map[string]bool{
		"a": true, "runs/AB_09-z/000001-0.round": true, "a..b": true,
		"": false, "/": false, "a/": false, "/a": false, "a//b": false, ".": false, "..": false, "a/../b": false,
		".draft-1": false, "a./b": false, `a\b`: false, "a:b": false, "a b": false, "a%2Fb": false, "β": false,
	} {
		if err := Check(key); (err == nil) != valid {
			t.Errorf("Check(%q) = %v, want valid = %v", key, err, valid)
		}
	}
}

func FuzzValidKeysMeanTheSameEverywhere(f *testing.F) {
	for _, key := range []string{"a/b.c", "../a", "a/./b", "a?b"} {
		f.Add(key)
	}
	f.Fuzz(func(t *testing.T, key string) {
		if Check(key) != nil {
			return
		}
		if path.Clean(key) != key || !filepath.IsLocal(filepath.Join("store", key)) || (&url.URL{Path: key}).EscapedPath() != key {
			t.Errorf("%q passes, but is not the same as a path and in a URL", key)
		}
	})
}
