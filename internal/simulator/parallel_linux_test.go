package simulator

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/knothe-maps/knothe/internal/workdir"
)

// shellProgram reads x from the file "in", and writes the log-likelihood to "out".
func shellProgram(t *testing.T, dir string, cores int, script string) Model {
	source, err := workdir.List(dir, []string{"in", "out"})
	if err != nil {
		t.Fatal(err)
	}
	return NewProgram(Program{
		Args: []string{"sh", "-c", script}, Source: source, Cores: cores, Log: slog.New(slog.DiscardHandler),
		Inputs: func(x []float64) ([]File, error) { return []File{{Path: "in", Text: fmt.Appendln(nil, x[0])}}, nil },
		Read: func(folder string) (Output, error) {
			text, _ := os.ReadFile(filepath.Join(folder, "out"))
			value, err := strconv.ParseFloat(strings.TrimSpace(string(text)), 64)
			return Output{LogLikelihood: value}, err
		},
	})
}

func opened(t *testing.T, m Model) Slot {
	slot := m.Slot()
	t.Cleanup(func() { slot.Close() })
	return slot
}

func unsetThreads(t *testing.T) {
	for _, name := range append(libraryThreads, openMPThreads) {
		t.Setenv(name, "")
		os.Unsetenv(name)
	}
}

func TestASimulatorSeesItsCoresItsSlotAndTheUsersOwnThreads(t *testing.T) {
	const digits = "$KNOTHE_CORES$KNOTHE_SLOT$OMP_NUM_THREADS$OPENBLAS_NUM_THREADS$MKL_NUM_THREADS"
	unsetThreads(t)
	s := newScript(t, "while next; do x="+digits+"; reply; done")
	s.Cores = 4
	for _, m := range []Model{s, shellProgram(t, t.TempDir(), 4, "echo "+digits+" > out")} {
		a, b := opened(t, m), opened(t, m)
		expect(t, a, 0, "40444")
		expect(t, b, 0, "41444")
		a.Close()
		expect(t, opened(t, m), 0, "40444")
	}
	plain := opened(t, shellProgram(t, t.TempDir(), 0, "echo "+digits+" > out"))
	expect(t, plain, 0, "10111")
	t.Setenv("OMP_NUM_THREADS", "3")
	t.Setenv("MKL_NUM_THREADS", "2")
	expect(t, plain, 0, "10332")
}

// mpiSource gives the number of ranks times x, plus a hundred times the threads that OpenMP would start.
const mpiSource = `#include <mpi.h>
#include <omp.h>
#include <stdio.h>
int main(int argc, char **argv) {
	int rank;
	double x = 0, sum;
	MPI_Init(&argc, &argv);
	MPI_Comm_rank(MPI_COMM_WORLD, &rank);
	if (fscanf(fopen("in", "r"), "%lf", &x) != 1 || x < 0) MPI_Abort(MPI_COMM_WORLD, 3);
	MPI_Reduce(&x, &sum, 1, MPI_DOUBLE, MPI_SUM, 0, MPI_COMM_WORLD);
	if (rank == 0) fprintf(fopen("out", "w"), "%g\n", sum + 100 * omp_get_max_threads());
	return MPI_Finalize();
}`

func TestARealMPIProgram(t *testing.T) {
	if _, err := exec.LookPath("mpicc"); err != nil {
		t.Skip("this needs Open MPI: the packages openmpi-bin and libopenmpi-dev")
	}
	unsetThreads(t)
	dir, build := t.TempDir(), exec.Command("mpicc", "-fopenmp", "-x", "c", "-", "-o", "solver")
	build.Dir, build.Stdin = dir, strings.NewReader(mpiSource)
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	slot := opened(t, HeedSignals(shellProgram(t, dir, 3, "mpirun --allow-run-as-root --oversubscribe --mca btl self,vader -np $KNOTHE_CORES ./solver")))
	expect(t, slot, 1.5, "304.5")
	if out, err := slot.Evaluate(t.Context(), []float64{-1}); err != nil || !strings.Contains(out.Failure, "exit status 3") {
		t.Errorf("an abort gave %+v, %v", out, err)
	}
}

func TestWhatASimulatorMakesOfASignalToTheWholeJobIsDropped(t *testing.T) {
	for name, onSignal := range map[string]string{"an error": "exit 1", "half an output": "echo 0 > out; exit 0"} {
		t.Run(name, func(t *testing.T) {
			started := filepath.Join(t.TempDir(), "started")
			slot := opened(t, HeedSignals(shellProgram(t, t.TempDir(), 1, "trap '"+onSignal+"' TERM; echo $$ > "+started+"; sleep 60 & wait")))
			ended := make(chan error, 1)
			go func() {
				_, err := slot.Evaluate(t.Context(), []float64{1})
				ended <- err
			}()
			pid := 0
			for ; pid == 0; time.Sleep(5 * time.Millisecond) {
				text, _ := os.ReadFile(started)
				pid, _ = strconv.Atoi(strings.TrimSpace(string(text)))
			}
			// This test does not run beside others, so its family is the job.
			for _, member := range family(os.Getpid())[1:] {
				_ = syscall.Kill(member, syscall.SIGTERM)
			}
			if err := <-ended; !errors.Is(err, ErrSignalled) {
				t.Errorf("got %v", err)
			}
		})
	}
}

func TestAProgramThatSignalsItsOwnGroupOrIsKilledOnceStillAnswers(t *testing.T) {
	once := filepath.Join(t.TempDir(), "once")
	for _, script := range []string{"cp in out; trap '' TERM; kill 0", "[ -e " + once + " ] && exec cp in out; : > " + once + "; exit 143"} {
		expect(t, opened(t, HeedSignals(shellProgram(t, t.TempDir(), 1, script))), 2, "2")
	}
}
