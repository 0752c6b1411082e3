//go:build slurm

// Package slurm runs Knothe under a real SLURM of one node. It needs root, and Debian's
// slurmctld, slurmd, slurm-client, iproute2, openmpi-bin and libopenmpi-dev:
//
//	go test -tags slurm -timeout 30m -v ./test/slurm
//
// That SLURM has no authentication, so the tests move to a network of their own.
package slurm

import (
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
)

const (
	// deadline bounds every wait. It is met only by a test that fails.
	deadline = 12 * time.Minute
	// binVariable names the programs' folder, and is set only within the namespaces.
	binVariable = "KNOTHE_TEST_PROGRAMS"
	// SLURM's lookups fail unless the host has an address beside 127.0.0.1.
	prepareHost = `hostname localhost && ip link set lo up && ip addr add 127.0.0.2/8 dev lo && "$@"; exit $?`
)

func TestMain(m *testing.M) {
	if os.Getenv(binVariable) == "" {
		os.Exit(runIsolated())
	}
	// These tests mostly sleep.
	if err := flag.Set("test.parallel", "16"); err != nil {
		log.Fatal(err)
	}
	m.Run()
}

// runIsolated starts the tests again in new namespaces, whose processes all end with them.
func runIsolated() int {
	bin, err := os.MkdirTemp("", "knothe-programs-")
	if err != nil {
		log.Print(err)
		return 1
	}
	defer os.RemoveAll(bin)
	for _, args := range [][]string{
		{"go", "build", "-o", bin, "../../cmd/..."},
		append([]string{"unshare", "--net", "--uts", "--pid", "--mount-proc", "--kill-child", "sh", "-c", prepareHost, "sh"}, os.Args...),
	} {
		command := exec.Command(args[0], args[1:]...)
		command.Stdout, command.Stderr, command.Env = os.Stdout, os.Stderr, append(os.Environ(), binVariable+"="+bin)
		if err := command.Run(); err != nil {
			log.Printf("%s: %v", args[0], err)
			return 1
		}
	}
	return 0
}

const configuration = `ClusterName=test
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort=%[2]d
SlurmdPort=%[3]d
SlurmUser=root
AuthType=auth/none
CredType=cred/none
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
PreemptType=preempt/partition_prio
PreemptMode=CANCEL
SlurmdParameters=config_overrides
MinJobAge=3600
MailProg=/bin/true
StateSaveLocation=%[1]s/state
SlurmdSpoolDir=%[1]s/spool
SlurmctldPidFile=%[1]s/slurmctld.pid
SlurmdPidFile=%[1]s/slurmd.pid
NodeName=localhost NodeAddr=127.0.0.1 CPUs=8
PartitionName=usual Nodes=localhost Default=YES MaxTime=5:00:00 PriorityTier=1
PartitionName=urgent Nodes=localhost PriorityTier=2
`

var lastPort atomic.Int32

// site is a SLURM with eight processors, for one test.
type site struct {
	t   *testing.T
	dir string
	env []string
}

func startSite(t *testing.T) *site {
	t.Parallel()
	s := &site{t: t, dir: t.TempDir()}
	port, conf := 7000+lastPort.Add(2), filepath.Join(s.dir, "slurm.conf")
	s.env = []string{"SLURM_CONF=" + conf, "HOME=" + s.dir, "PATH=" + os.Getenv(binVariable) + ":/usr/bin:/bin"}
	must(t, errors.Join(os.Mkdir(filepath.Join(s.dir, "state"), 0o755), os.Mkdir(filepath.Join(s.dir, "spool"), 0o755),
		os.WriteFile(conf, fmt.Appendf(nil, configuration, s.dir, port, port+1), 0o644)))
	for _, args := range [][]string{{"/usr/sbin/slurmctld", "-D"}, {"/usr/sbin/slurmd", "-D", "-N", "localhost"}} {
		daemon := exec.Command(args[0], args[1:]...)
		daemon.Env = s.env
		must(t, daemon.Start())
		t.Cleanup(func() { _, _ = daemon.Process.Signal(syscall.SIGKILL), daemon.Wait() }) // which reports the kill
	}
	await(t, "the node", func() bool {
		state, _ := s.try("sinfo", "--noheader", "--format=%T")
		return strings.TrimSpace(state) == "idle"
	})
	t.Cleanup(func() {
		s.call("scancel", "--user=root")
		s.awaitNoJobs()
	})
	return s
}

func (s *site) try(args ...string) (string, error) {
	command := exec.Command(args[0], args[1:]...)
	command.Dir, command.Env = s.dir, s.env
	output, err := command.CombinedOutput()
	return string(output), err
}

func (s *site) call(args ...string) string {
	s.t.Helper()
	output, err := s.try(args...)
	if err != nil {
		s.t.Fatalf("%q: %v\n%s", args, err, output)
	}
	return output
}

// jobs returns the numbers of the workers' jobs in some states.
func (s *site) jobs(states string) []string {
	s.t.Helper()
	return strings.Fields(s.call("squeue", "--noheader", "--name=knothe", "--format=%i", "--sort=i", "--states="+states))
}

const alive = "PENDING,RUNNING,COMPLETING"

func (s *site) awaitNoJobs() {
	s.t.Helper()
	await(s.t, "the jobs to end", func() bool { return s.call("squeue", "--noheader") == "" })
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func await(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for start := time.Now(); !holds(); time.Sleep(time.Second) {
		if time.Since(start) > deadline {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}
