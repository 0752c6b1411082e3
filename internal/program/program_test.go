package program

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/knothe-maps/knothe/internal/input"
)

func TestExitStatuses(t *testing.T) {
	for _, c := range []struct {
		name, args string
		err        error
		status     int
		says       string
	}{
		{"done", "", nil, Done, ""},
		{"failed", "", errors.New("disk on fire"), Failed, "tool: disk on fire\n"},
		{"bad input", "", fmt.Errorf("loading: %w", input.Errorf("p.yaml", 3, "no")), BadInput, "p.yaml:3: no"},
		{"untrusted", "", ErrUntrusted, Untrusted, ""},
		{"misspelt flag", "--slost 2", nil, BadInput, "did you mean --slots?"},
		{"bad value", "--slots two", nil, BadInput, `"two" for "--slots" flag: it must be a whole number of 1 or more`},
		{"stray argument", "extra", nil, BadInput, "See 'tool --help'."},
		{"control characters", "", errors.New("\x1b[2J"), Failed, `\x1b[2J`},
	} {
		t.Run(c.name, func(t *testing.T) {
			root := &cobra.Command{Use: "tool", Args: cobra.NoArgs, RunE: func(*cobra.Command, []string) error { return c.err }}
			root.Flags().Var(Count(new(int), 1), "slots", "")
			var stderr strings.Builder
			root.SetErr(&stderr)
			root.SetArgs(strings.Fields(c.args))
			status := Run(root)
			if status != c.status || !strings.Contains(stderr.String(), c.says) || c.says == "" && stderr.Len() > 0 {
				t.Errorf("got status %d and %q, want %d and %q", status, stderr.String(), c.status, c.says)
			}
		})
	}
}

func TestCount(t *testing.T) {
	const refused = -1
	for text, want := range map[string]int{
		"1": 1, "010": 10, "2e4": 20000,
		"0": refused, "-3": refused, "1.5": refused, "": refused, "NaN": refused, "inf": refused, "1e30": refused, "1,000": refused,
	} {
		got := refused
		if err := Count(&got, 1).Set(text); got != want || (err != nil) != (want == refused) {
			t.Errorf("%q gave %d and %v, want %d", text, got, err, want)
		}
	}
}

func TestTheLogHidesSecrets(t *testing.T) {
	const token = `open "sesame"`
	t.Setenv("KNOTHE_NATS_TOKEN", token)
	before := secrets
	secrets = secretsInEnvironment()
	t.Cleanup(func() { secrets = before })

	var out strings.Builder
	log := NewLogger(&out).With("server", "nats://ann:pa55@host:4222").WithGroup("slot")
	log.Debug("not shown")
	log.Warn("refused "+token, "said", "token "+token, "n", 2)
	_, got, _ := strings.Cut(out.String(), " ")
	if want := `warning: refused *** server=nats://***@host:4222 slot.said="token ***" slot.n=2` + "\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
