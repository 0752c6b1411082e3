package main

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
)

// wheelPlatforms has the tags of the systems that run each target. The Linux programs are
// static, and so need no particular C library. Go 1.26 needs macOS 12.
var wheelPlatforms = map[string][]string{
	"linux/amd64":   {"manylinux2014_x86_64", "manylinux_2_17_x86_64", "musllinux_1_1_x86_64"},
	"linux/arm64":   {"manylinux2014_aarch64", "manylinux_2_17_aarch64", "musllinux_1_1_aarch64"},
	"darwin/amd64":  {"macosx_12_0_x86_64"},
	"darwin/arm64":  {"macosx_12_0_arm64"},
	"windows/amd64": {"win_amd64"},
	"windows/arm64": {"win_arm64"},
}

var (
	// releaseVersion admits only the pre-releases that Python's versions can express.
	releaseVersion = regexp.MustCompile(`^v(\d+\.\d+\.\d+)(?:-(alpha|beta|rc)\.?(\d+))?$`)
	commitVersion  = regexp.MustCompile(`^v0\.0\.0-(\d{14})-([0-9a-f]+)(\+dirty)?$`)
)

// pythonVersion spells a version as PEP 440 does.
func pythonVersion(version string) string {
	if parts := releaseVersion.FindStringSubmatch(version); parts != nil {
		return parts[1] + map[string]string{"alpha": "a", "beta": "b", "rc": "rc"}[parts[2]] + parts[3]
	}
	if parts := commitVersion.FindStringSubmatch(version); parts != nil {
		return "0.0.0.dev" + parts[1] + "+g" + parts[2] + strings.Replace(parts[3], "+", ".", 1)
	}
	return "0.0.0.dev0"
}

const wheelMetadata = `Metadata-Version: 2.1
Name: knothe
Version: %s
Summary: Bayesian inference with few runs of an expensive model
License: Apache-2.0
Requires-Python: >=3.9
Description-Content-Type: text/markdown

%s`

// wheel packs the Python package with the programs inside it.
func (t target) wheel(programs, licences []file) (bundle, error) {
	platforms := wheelPlatforms[t.system+"/"+t.processor]
	if platforms == nil {
		return bundle{}, fmt.Errorf("there is no wheel for %s/%s", t.system, t.processor)
	}
	modules, err := readFolder("python/knothe", "knothe", 0o644, func(name string) bool { return path.Ext(name) == ".py" || name == "py.typed" })
	if err != nil {
		return bundle{}, err
	}
	info, err := t.distInfo(platforms, programs)
	if err != nil {
		return bundle{}, err
	}
	stem := "knothe-" + pythonVersion(t.version)
	files := slices.Concat(modules, inFolder("knothe", programs), inFolder(stem+".dist-info", slices.Concat(licences, info)))
	var packed bytes.Buffer
	err = packZip(&packed, append(files, record(stem+".dist-info/RECORD", files)))
	return bundle{stem + "-py3-none-" + strings.Join(platforms, ".") + ".whl", packed.Bytes()}, err
}

// distInfo returns the files that describe a wheel to its installer.
func (t target) distInfo(platforms []string, programs []file) ([]file, error) {
	description, err := os.ReadFile("python/README.md")
	if err != nil {
		return nil, err
	}
	licence, err := os.ReadFile("LICENSE")
	tags, scripts := "Wheel-Version: 1.0\nGenerator: knothe\nRoot-Is-Purelib: false\n", "[console_scripts]\n"
	for _, platform := range platforms {
		tags += "Tag: py3-none-" + platform + "\n"
	}
	for _, program := range programs {
		name := strings.TrimSuffix(path.Base(program.name), ".exe")
		scripts += name + " = knothe._programs:" + strings.ReplaceAll(name, "-", "_") + "\n"
	}
	return []file{
		{"LICENSE", 0o644, licence},
		{"METADATA", 0o644, fmt.Appendf(nil, wheelMetadata, pythonVersion(t.version), description)},
		{"WHEEL", 0o644, []byte(tags)},
		{"entry_points.txt", 0o644, []byte(scripts)},
	}, err
}

// record lists each file with its checksum and size, and then itself without them.
func record(name string, files []file) file {
	var rows []byte
	for _, f := range files {
		sum := sha256.Sum256(f.content)
		rows = fmt.Appendf(rows, "%s,sha256=%s,%d\n", f.name, base64.RawURLEncoding.EncodeToString(sum[:]), len(f.content))
	}
	return file{name, 0o644, fmt.Appendf(rows, "%s,,\n", name)}
}
