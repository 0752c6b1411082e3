// Package smalldisk gives tests a file system that really fills up.
package smalldisk

import (
	"fmt"
	"os/exec"
	"testing"
)

// Mount puts an empty file system of the given size over dir until the test
// ends. It skips the test where that is not allowed.
func Mount(t testing.TB, dir string, bytes int) {
	t.Helper()
	if output, err := exec.Command("mount", "-t", "tmpfs", "-o", fmt.Sprint("size=", bytes), "tmpfs", dir).CombinedOutput(); err != nil {
		t.Skipf("a small disk needs Linux and the right to mount a tmpfs: %v: %s", err, output)
	}
	t.Cleanup(func() { must(t, "umount", "--lazy", dir) })
}

// Resize changes the size of the file system that Mount put over dir.
func Resize(t testing.TB, dir string, bytes int) {
	t.Helper()
	must(t, "mount", "-o", fmt.Sprint("remount,size=", bytes), dir)
}

func must(t testing.TB, program string, args ...string) {
	t.Helper()
	if output, err := exec.Command(program, args...).CombinedOutput(); err != nil {
		t.Fatalf("%s %q: %v: %s", program, args, err, output)
	}
}
