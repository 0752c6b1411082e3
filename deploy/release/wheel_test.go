package main

import (
	"archive/zip"
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func TestVersionsAreSpelledForPython(t *testing.T) {
	for version, want := range map[string]string{
		"v1.2.3":       "1.2.3",
		"v1.2.3-rc.1":  "1.2.3rc1",
		"v1.2.3-beta2": "1.2.3b2",
		"development":  "0.0.0.dev0",
		"v0.0.0-20260304040607-0123456789ab+dirty": "0.0.0.dev20260304040607+g0123456789ab.dirty",
	} {
		if got := pythonVersion(version); got != want {
			t.Errorf("%s is spelled %s, want %s", version, got, want)
		}
	}
}

// standInWheel holds a text in place of the coordinator, which takes minutes to compile for each platform.
func standInWheel(t *testing.T, pair string) (wheel bundle, programName string) {
	t.Helper()
	system, processor, _ := strings.Cut(pair, "/")
	standIn := program
	if system == "windows" {
		standIn.name += ".exe"
	}
	wheel, err := target{"v1.2.3", system, processor}.wheel([]file{standIn}, []file{{"licences/go/LICENSE", 0o644, []byte("terms")}})
	if err != nil {
		t.Fatal(err)
	}
	return wheel, "knothe/" + standIn.name
}

func TestEachWheelRecordsItsFiles(t *testing.T) {
	t.Chdir("../..")
	for pair := range strings.SplitSeq(allTargets, ",") {
		wheel, _ := standInWheel(t, pair)
		archive, err := zip.NewReader(bytes.NewReader(wheel.data), int64(len(wheel.data)))
		if err != nil {
			t.Fatal(err)
		}
		const recordName = "knothe-1.2.3.dist-info/RECORD"
		var want strings.Builder
		for _, member := range archive.File[:len(archive.File)-1] {
			content, err := fs.ReadFile(archive, member.Name)
			if err != nil {
				t.Fatal(err)
			}
			sum := sha256.Sum256(content)
			fmt.Fprintf(&want, "%s,sha256=%s,%d\n", member.Name, strings.TrimRight(base64.URLEncoding.EncodeToString(sum[:]), "="), len(content))
		}
		if got, err := fs.ReadFile(archive, recordName); err != nil || string(got) != want.String()+recordName+",,\n" {
			t.Errorf("%s has the record\n%s%v", wheel.name, got, err)
		}
	}
}

func TestPipInstallsEachWheelOnItsPlatformAlone(t *testing.T) {
	const python = "/usr/bin/python3"
	if err := exec.Command(python, "-c", "import pip").Run(); err != nil && os.Getenv("CI") == "" {
		t.Skip("python3-pip is not installed")
	}
	t.Chdir("../..")
	wheels := t.TempDir()
	platforms := map[string]string{
		"linux/amd64": "manylinux2014_x86_64", "linux/arm64": "musllinux_1_1_aarch64", "darwin/amd64": "macosx_13_0_x86_64",
		"darwin/arm64": "macosx_14_0_arm64", "windows/amd64": "win_amd64", "windows/arm64": "win_arm64",
	}
	programs := map[string]string{}
	for pair := range strings.SplitSeq(allTargets, ",") {
		var wheel bundle
		wheel, programs[pair] = standInWheel(t, pair)
		if err := os.WriteFile(filepath.Join(wheels, wheel.name), wheel.data, 0o666); err != nil {
			t.Fatal(err)
		}
	}
	for pair, programName := range programs {
		site := t.TempDir()
		install := exec.Command(python, "-m", "pip", "--isolated", "install", "--no-index", "--no-compile", "--find-links", wheels,
			"--only-binary", ":all:", "--platform", platforms[pair], "--target", site, "knothe==1.2.3")
		if output, err := install.CombinedOutput(); err != nil {
			t.Fatalf("%s: %v\n%s", pair, err, output)
		}
		if info, err := os.Stat(filepath.Join(site, programName)); err != nil || info.Mode()&0o100 == 0 {
			t.Errorf("%s: the program is missing or cannot be run: %v", pair, err)
		}
		if tags, err := os.ReadFile(filepath.Join(site, "knothe-1.2.3.dist-info", "WHEEL")); err != nil || !bytes.Contains(tags, []byte(wheelPlatforms[pair][0])) {
			t.Errorf("%s: pip chose a wheel with\n%s%v", pair, tags, err)
		}
	}
}
