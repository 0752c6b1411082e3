//go:build compose

package compose

import (
	"archive/tar"
	"bytes"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/knothe-maps/knothe/test/gobuild"
	"github.com/knothe-maps/knothe/test/s3test"
)

// standIn starts the name of each image that the tests build. They are kept, as
// Docker's cache for the next time.
const standIn = "knothe-stand-in-"

// buildStandIns builds an image FROM scratch for each one that compose.yaml
// would pull, and returns the variables that select them. Like the official
// images, they have BusyBox and a program built from the same module.
func buildStandIns(t *testing.T) []string {
	t.Helper()
	base := buildImage(t, "base", baseFiles(t), "FROM scratch", "COPY root /",
		`RUN ["/bin/busybox", "--install", "-s", "/bin"]`, "RUN mkdir -m 1777 /tmp", "ENV PATH=/usr/local/bin:/bin")
	server := func(name, program string, more ...string) string {
		return buildImage(t, name, map[string]string{"usr/local/bin/" + name: program}, append([]string{"FROM " + base, "COPY root /"}, more...)...)
	}
	return []string{
		"KNOTHE_BASE_IMAGE=" + base,
		"KNOTHE_GO_IMAGE=" + buildImage(t, "go", toolchainFiles(t), "FROM "+base, "COPY root /",
			"ENV PATH=/usr/local/go/bin:$PATH GOPATH=/go GOPROXY=file:///modules GOSUMDB=off GOTOOLCHAIN=local"),
		"KNOTHE_NATS_IMAGE=" + server("nats-server", gobuild.Static(t, ".", "github.com/nats-io/nats-server/v2")),
		"KNOTHE_S3_IMAGE=" + server("versitygw", s3test.Program(t)),
		"KNOTHE_JAEGER_IMAGE=" + server("jaeger", gobuild.Static(t, "tools/jaeger", "github.com/jaegertracing/jaeger/cmd/jaeger"), `ENTRYPOINT ["jaeger"]`),
	}
}

func baseFiles(t *testing.T) map[string]string {
	busybox, err := exec.LookPath("busybox")
	if err != nil {
		t.Fatal("the stand-in images need a static BusyBox, such as Debian's busybox-static:", err)
	}
	return map[string]string{"bin/busybox": busybox}
}

// toolchainFiles returns this machine's Go, and the modules that the programs
// need laid out as a module proxy.
func toolchainFiles(t *testing.T) map[string]string {
	goOutput := func(args ...string) string {
		return output(t, exec.Command("go", append([]string{"-C", gobuild.Root(t)}, args...)...))
	}
	files := make(map[string]string)
	goRoot, downloads := goOutput("env", "GOROOT"), filepath.Join(goOutput("env", "GOMODCACHE"), "cache", "download")
	for _, part := range []string{"VERSION", "go.env", "bin", "pkg", "src", "lib"} {
		files["usr/local/go/"+part] = filepath.Join(goRoot, part)
	}
	modules := strings.Fields(goOutput("list", "-deps", "-f", "{{with .Module}}{{if not .Main}}{{.GoMod}}{{end}}{{end}}", "./cmd/..."))
	for _, goMod := range modules {
		for _, ending := range []string{".mod", ".zip", ".info"} {
			file := strings.TrimSuffix(goMod, ".mod") + ending
			if _, err := os.Stat(file); err == nil {
				files["modules"+strings.TrimPrefix(file, downloads)] = file
			}
		}
	}
	return files
}

// buildImage returns the name of an image whose build context has, below the
// folder root, each file or folder of this machine under its key.
func buildImage(t *testing.T, name string, files map[string]string, dockerfile ...string) string {
	t.Helper()
	image := standIn + name
	context, sink := io.Pipe()
	defer context.Close()
	go func() { sink.CloseWithError(writeContext(sink, files, strings.Join(dockerfile, "\n"))) }()
	build := exec.Command("docker", "build", "--quiet", "--tag", image, "-")
	build.Stdin = context
	output(t, build)
	return image
}

func writeContext(w io.Writer, files map[string]string, dockerfile string) error {
	archive := tar.NewWriter(w)
	add := func(name string, content []byte) error {
		if err := archive.WriteHeader(&tar.Header{Name: name, Mode: 0o755, Size: int64(len(content))}); err != nil {
			return err
		}
		_, err := archive.Write(content)
		return err
	}
	for name, source := range files {
		err := filepath.WalkDir(source, func(file string, entry os.DirEntry, err error) error {
			if err != nil || entry.IsDir() || onlyForTests(file) {
				return err
			}
			content, err := os.ReadFile(file)
			if err != nil {
				return err
			}
			return add("root/"+name+strings.TrimPrefix(file, source), content)
		})
		if err != nil {
			return err
		}
	}
	if err := add("Dockerfile", []byte(dockerfile)); err != nil {
		return err
	}
	return archive.Close()
}

func onlyForTests(file string) bool {
	return strings.HasSuffix(file, "_test.go") || slices.Contains(strings.Split(file, "/"), "testdata")
}

// output returns what a command prints, and ends the test if it fails.
func output(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	text, err := try(cmd)
	if err != nil {
		t.Fatal(err)
	}
	return text
}

func try(cmd *exec.Cmd) (string, error) {
	var complaint bytes.Buffer
	cmd.Stderr = &complaint
	text, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("%s: %w\n%s%s", cmd, err, text, &complaint)
	}
	return strings.TrimSpace(string(text)), err
}
