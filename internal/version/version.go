// Package version names the release or the commit that a program was built from.
package version

import (
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"sync"
)

// release is set by the linker in release archives and wheels.
var release string

// String returns the release, or else a version that holds the commit, or else "development".
func String() string {
	if release != "" {
		return release
	}
	return unreleased()
}

var unreleased = sync.OnceValue(func() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" && info.Main.Version != "(devel)" {
		return info.Main.Version
	}
	// Go records no commit under `go run` or -buildvcs=false, but it does record where the source was.
	_, source, _, _ := runtime.Caller(0)
	program, err := os.Executable()
	if err != nil || !filepath.IsAbs(source) {
		return development
	}
	clone := filepath.Join(filepath.Dir(source), "..", "..")
	if !isBuiltFrom(program, clone) {
		return development
	}
	return OfClone(clone)
})
