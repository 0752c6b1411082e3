package slurm

import (
	"context"
	"fmt"
	"os"
	"runtime"
	"strconv"
	"time"
)

// OwnJob returns the number of the job that this process runs in, or "".
func OwnJob() string { return os.Getenv("SLURM_JOB_ID") }

// Processors counts those that this process may use. Not every site confines a job to its
// own, so within one SLURM's word counts, and not the operating system's.
func Processors() int {
	variable := "SLURM_CPUS_ON_NODE"
	if os.Getenv("SLURM_STEP_ID") != "" {
		variable = "SLURM_CPUS_PER_TASK" // srun may have started several of us on this node
	}
	if count, err := strconv.Atoi(os.Getenv(variable)); err == nil && count > 0 {
		return count
	}
	return runtime.GOMAXPROCS(0)
}

// TimeLimit returns when this process's job ends. It is zero outside a job, and without a limit.
func TimeLimit(ctx context.Context) (time.Time, error) {
	if OwnJob() == "" {
		return time.Time{}, nil
	}
	// SLURM sets this from 23.02 on.
	if seconds, err := strconv.ParseInt(os.Getenv("SLURM_JOB_END_TIME"), 10, 64); err == nil && seconds > time.Now().Unix() {
		return time.Unix(seconds, 0), nil
	}
	asked := time.Now()
	job, err := ownRecord(ctx)
	if err != nil || job.left == 0 {
		return time.Time{}, err
	}
	return asked.Add(job.left), nil
}

// IsEnding reports whether SLURM has begun to end this process's job, and will soon kill what is left of it.
func IsEnding(ctx context.Context) bool {
	if OwnJob() == "" {
		return false
	}
	job, err := ownRecord(ctx)
	return err == nil && (job.state == "COMPLETING" || job.state.isOver())
}

func ownRecord(ctx context.Context) (record, error) {
	output, err := call(ctx, "squeue", "--noheader", "--states=all", "--jobs="+OwnJob(), recordFormat)
	if err != nil {
		return record{}, err
	}
	if job, ok := parseRecords(output, func(string) bool { return true })[OwnJob()]; ok {
		return job, nil
	}
	return record{}, fmt.Errorf("squeue does not list the job %s", OwnJob())
}
