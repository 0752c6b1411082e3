// Package slurm keeps a pool of likelihood workers going on a SLURM cluster, and tells a
// program what the job that it runs in allows. It speaks to SLURM through sbatch, squeue,
// scontrol and scancel, which every site has.
package slurm

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/knothe-maps/knothe/internal/secret"
)

// commandTimeout is ample for a busy controller.
const commandTimeout = 2 * time.Minute

// jobID is a job's number, and its cluster if sbatch has named one.
type jobID struct{ number, cluster string }

// record is a line of squeue.
type record struct {
	state state
	// reason says why a job waits.
	reason string
	// limit and left are 0 if the job has no time limit.
	limit, left time.Duration
	cpus        int
}

// state is one of SLURM's, such as RUNNING, or empty for a job that it has forgotten.
type state string

func (s state) isWaiting() bool {
	return s == "PENDING" || s == "CONFIGURING" || strings.HasPrefix(string(s), "REQUEUE")
}

// isRevoked says that someone has taken the job away, which is no fault of the job.
func (s state) isRevoked() bool { return s == "CANCELLED" || s == "PREEMPTED" || s == "REVOKED" }

func (s state) isFailure() bool {
	return slices.Contains([]state{"FAILED", "BOOT_FAIL", "NODE_FAIL", "OUT_OF_MEMORY", "DEADLINE"}, s)
}

func (s state) isOver() bool {
	return s == "" || s == "COMPLETED" || s == "TIMEOUT" || s.isRevoked() || s.isFailure()
}

// call runs one of SLURM's commands. Its error has the command's own message.
func call(ctx context.Context, name string, args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, commandTimeout)
	defer cancel()
	command := exec.CommandContext(ctx, name, args...)
	var complaint bytes.Buffer
	command.Env, command.Stderr, command.WaitDelay = slices.DeleteFunc(secret.WithholdStore(os.Environ()), isWithheld), &complaint, time.Second
	output, err := command.Output()
	if err != nil {
		return "", fmt.Errorf("%s", cmp.Or(strings.TrimSpace(complaint.String()), name+": "+err.Error()))
	}
	return string(output), nil
}

// isWithheld picks the variables that would carry a secret to SLURM's records, filter its
// answers, or give a new job the sizes of the one that this process runs in.
func isWithheld(setting string) bool {
	name, _, _ := strings.Cut(setting, "=")
	if slices.Contains([]string{"SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_CLUSTERS", "SLURM_JWT"}, name) {
		return false
	}
	return slices.ContainsFunc([]string{"SLURM_", "SQUEUE_", "SCANCEL_", "KNOTHE_NATS"}, func(prefix string) bool { return strings.HasPrefix(name, prefix) })
}

// A site's wrapper may print more than --parsable asks for, or the usual sentence.
var submitted = regexp.MustCompile(`(?m)^\s*(?:Submitted batch job )?(\d+)(?:(?:;| on cluster )([\w.-]+))?\s*$`)

func submit(ctx context.Context, options []string, script string) (jobID, error) {
	output, err := call(ctx, "sbatch", slices.Concat([]string{"--parsable"}, options, []string{script})...)
	if err != nil {
		return jobID{}, err
	}
	return parseJobID(output)
}

func parseJobID(output string) (jobID, error) {
	matches := submitted.FindAllStringSubmatch(output, -1)
	if len(matches) == 0 {
		return jobID{}, fmt.Errorf("sbatch names no job, but says %q", strings.TrimSpace(output))
	}
	last := matches[len(matches)-1]
	return jobID{number: last[1], cluster: last[2]}, nil
}

func onCluster(cluster string, args ...string) []string {
	if cluster == "" {
		return args
	}
	return append([]string{"--clusters=" + cluster}, args...)
}

// %A is a number also for a member of an array. The script comes last, as its path may hold the separator.
const recordFormat = "--format=%A|%T|%l|%L|%C|%r|%o"

// list returns this user's jobs of one script by their numbers, with those that have lately ended.
func list(ctx context.Context, cluster, script string) (map[string]record, error) {
	output, err := call(ctx, "squeue", onCluster(cluster, "--noheader", "--all", "--states=all", "--user="+strconv.Itoa(os.Getuid()), recordFormat)...)
	return parseRecords(output, func(path string) bool { return path == script }), err
}

func parseRecords(output string, isWanted func(script string) bool) map[string]record {
	records := map[string]record{}
	for line := range strings.Lines(output) {
		if fields := strings.SplitN(strings.TrimSpace(line), "|", 7); len(fields) == 7 && isWanted(fields[6]) {
			cpus, _ := strconv.Atoi(fields[4]) // 0 stands for unknown
			records[fields[0]] = record{state: state(fields[1]), limit: parseTime(fields[2]), left: parseTime(fields[3]), cpus: cpus, reason: fields[5]}
		}
	}
	return records
}

var clockTime = regexp.MustCompile(`^(?:(\d+)-)?(?:(\d+):)?(\d+):(\d+)$`)

// parseTime reads squeue's [days-][hours:]minutes:seconds. Words such as UNLIMITED give 0.
func parseTime(text string) (total time.Duration) {
	if parts := clockTime.FindStringSubmatch(text); parts != nil {
		for i, unit := range []time.Duration{24 * time.Hour, time.Hour, time.Minute, time.Second} {
			count, _ := strconv.Atoi(parts[i+1]) // 0 for a part that is left out
			total += time.Duration(count) * unit
		}
	}
	return total
}

func cancel(ctx context.Context, cluster string, numbers ...string) error {
	if len(numbers) == 0 {
		return nil
	}
	_, err := call(ctx, "scancel", onCluster(cluster, numbers...)...)
	return err
}

var errorFile = regexp.MustCompile(`(?m)^\s*StdErr=(.+)$`)

// logOf returns the path of a job's log, or "" if SLURM no longer knows it.
func logOf(ctx context.Context, id jobID) string {
	output, _ := call(ctx, "scontrol", onCluster(id.cluster, "show", "job", id.number)...) // the caller has a guess
	if match := errorFile.FindStringSubmatch(output); match != nil {
		return match[1]
	}
	return ""
}
