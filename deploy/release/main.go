// Release builds the archives and the Python wheels of one release, and a list of their checksums.
// Run it at the top of the checkout:
//
//	go run ./deploy/release v1.0.0
package main

import (
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/knothe-maps/knothe/internal/version"
)

const allTargets = "linux/amd64,linux/arm64,darwin/amd64,darwin/arm64,windows/amd64,windows/arm64"

func main() {
	out := flag.String("out", "dist", "the `folder` for the archives and wheels")
	targets := flag.String("targets", allTargets, "a `list` of GOOS/GOARCH")
	isForPip := flag.Bool("wheel", false, "build only this machine's wheel, and name it after the commit; takes no VERSION")
	flag.Parse()
	var err error
	switch {
	case *isForPip && flag.NArg() == 0:
		_, err = build(target{version.OfClone("."), runtime.GOOS, runtime.GOARCH}, *out, target.wheel)
	case !*isForPip && flag.NArg() == 1 && releaseVersion.MatchString(flag.Arg(0)):
		err = release(flag.Arg(0), strings.Split(*targets, ","), *out)
	default:
		fmt.Fprintln(os.Stderr, "usage: go run ./deploy/release [flags] VERSION, such as v1.0.0 or v1.0.0-rc.1")
		flag.PrintDefaults()
		os.Exit(2)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "release:", err)
		os.Exit(1)
	}
}

func release(version string, targets []string, out string) error {
	var sums strings.Builder
	for _, pair := range targets {
		system, processor, _ := strings.Cut(pair, "/")
		packers := []packer{target.archive}
		if wheelPlatforms[pair] != nil {
			packers = append(packers, target.wheel)
		}
		bundles, err := build(target{version, system, processor}, out, packers...)
		if err != nil {
			return fmt.Errorf("%s: %w", pair, err)
		}
		for _, b := range bundles {
			fmt.Fprintf(&sums, "%x  %s\n", sha256.Sum256(b.data), b.name)
		}
	}
	return os.WriteFile(filepath.Join(out, "SHA256SUMS"), []byte(sums.String()), 0o666)
}

// build writes a target's bundles to the folder out.
func build(t target, out string, packers ...packer) ([]bundle, error) {
	if _, err := os.Stat(filepath.Join("cmd", "coordinator")); err != nil {
		return nil, errors.New("run this at the top of the checkout")
	}
	if err := os.MkdirAll(out, 0o777); err != nil {
		return nil, err
	}
	bundles, err := t.bundles(packers)
	if err != nil {
		return nil, err
	}
	for _, b := range bundles {
		if err := os.WriteFile(filepath.Join(out, b.name), b.data, 0o666); err != nil {
			return nil, err
		}
		fmt.Printf("%s (%.0f MB)\n", filepath.Join(out, b.name), float64(len(b.data))/1e6)
	}
	return bundles, nil
}
