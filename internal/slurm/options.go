package slurm

import (
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/kballard/go-shellquote"

	"github.com/knothe-maps/knothe/internal/input"
)

// Options are the user's arguments for sbatch.
type Options []string

// ParseOptions splits text into words as a shell does, but expands nothing.
func ParseOptions(text string) (Options, error) {
	words, err := shellquote.Split(text)
	if err != nil {
		return nil, input.Errorf("", 0, "--slurm %s: %w", input.Quote(text), err)
	}
	o := Options(words)
	if o.has("--array", "-a") {
		return nil, input.Errorf("", 0, "--slurm cannot take --array, as Knothe submits its jobs one by one; say how many with --jobs")
	}
	for _, name := range []string{"--wrap", "--wait", "-W", "--test-only"} {
		if o.has(name) {
			return nil, input.Errorf("", 0, "--slurm cannot take %s, as Knothe needs sbatch to queue its own script and return", name)
		}
	}
	// sbatch would take a stray word for the script.
	for i, word := range o {
		if word == "--" || !isOption(word) && (i == 0 || !isOption(o[i-1]) || strings.Contains(o[i-1], "=")) {
			return nil, input.Errorf("", 0, `--slurm takes options of sbatch, such as "--time=4:00:00 --cpus-per-task=32", and %s is none`, input.Quote(word))
		}
	}
	return o, nil
}

func isOption(word string) bool { return strings.HasPrefix(word, "-") }

// has reports whether one of the options is given.
func (o Options) has(names ...string) bool {
	return slices.ContainsFunc(o, func(word string) bool {
		name, _, _ := strings.Cut(word, "=")
		if len(word) > 2 && !strings.HasPrefix(word, "--") {
			name = word[:2]
		}
		return slices.Contains(names, name)
	})
}

// withDefaults puts Knothe's own choices first, where the user's overrule them.
func (o Options) withDefaults(folder string, cores int) []string {
	// A replacement comes sooner than a requeued job would.
	all := []string{"--job-name=knothe", "--no-requeue", "--output=" + logPath(strings.ReplaceAll(folder, "%", "%%"), "%j")}
	// A worker uses one node.
	if !o.has("--nodes", "-N", "--ntasks-per-node", "--nodelist", "-w") {
		all = append(all, "--nodes=1")
	}
	// Tasks suit mpirun and threads alike.
	if cores > 1 && !o.has("--cpus-per-task", "-c", "--ntasks", "-n", "--ntasks-per-node", "--ntasks-per-gpu", "--cpus-per-gpu") {
		all = append(all, "--ntasks="+strconv.Itoa(cores))
	}
	return append(all, o...)
}

func logPath(folder, job string) string { return filepath.Join(folder, job+".log") }
