package version

import "testing"

func TestTheLinkersReleaseComesFirst(t *testing.T) {
	if got := String(); got == "" || got == "(devel)" {
		t.Errorf("a build without a release is called %q", got)
	}
	release = "v1.2.3"
	t.Cleanup(func() { release = "" })
	if got := String(); got != "v1.2.3" {
		t.Errorf("got %q, want v1.2.3", got)
	}
}
