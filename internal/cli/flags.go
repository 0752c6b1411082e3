package cli

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"runtime"
	"strconv"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/program"
	"github.com/knothe-maps/knothe/internal/queue"
	"github.com/knothe-maps/knothe/internal/secret"
	"github.com/knothe-maps/knothe/internal/slurm"
)

const (
	defaultOut  = "results"
	defaultSeed = 1
)

// site says where a run does its work, and where it keeps it.
type site struct {
	out, store, listen string
	slots              int
	access             queue.Access
	cluster            clusterFlags
}

// addFlags is for a command that runs a model.
func (s *site) addFlags(command *cobra.Command, out, outUsage string) {
	s.addCommonFlags(command, out, outUsage)
	s.cluster.add(command.Flags())
	command.Flag("slots").Usage += "; unless it is given, the model's cores divide it, and with --slurm this process only fits"
}

func (s *site) addCommonFlags(command *cobra.Command, out, outUsage string) {
	flags := command.Flags()
	s.slots = slurm.Processors()
	flags.StringVar(&s.out, "out", out, outUsage)
	flags.Var(program.Count(&s.slots, 0), "slots", "tasks at once in this process")
	flags.StringVar(&s.store, "store", "", "keep the run at this `URL`: a directory or s3://bucket/prefix (default KNOTHE_STORE, or DIR/store)")
	flags.StringVar(&s.listen, "listen", "", "let likelihood workers join at `HOST:PORT`; needs KNOTHE_NATS_TOKEN unless HOST is loopback")
	s.access.AddFlags(flags)
	_ = command.MarkFlagDirname("out") // fails only for an unknown flag
}

// complete adds the environment's settings to those of the flags.
func (s *site) complete(command *cobra.Command) error {
	s.access.FillFromEnv()
	s.store = cmp.Or(s.store, os.Getenv("KNOTHE_STORE"))
	secret.SetStore(s.store)
	if err := s.completeCluster(command.Flags()); err != nil {
		return err
	}
	switch {
	case s.out == "" && command.Flags().Changed("out"):
		return input.Errorf("", 0, `--out "" names no folder`)
	case s.slots == 0 && s.listen == "" && s.access.URL == "":
		return input.Errorf("", 0, "--slots 0 leaves nobody to do the work: give 1 or more, or let workers join with --listen")
	}
	return nil
}

// ownSlots is the number of evaluations at once in this process.
func (s *site) ownSlots(flags *pflag.FlagSet, model queue.Model) int {
	switch {
	case flags.Changed("slots"):
		return model.Slots
	case s.cluster.isWanted:
		return 0 // this may be a login node
	}
	return min(model.Slots, max(1, s.slots/max(1, model.Cores)))
}

// fitSlots never exceeds the processors: slots beyond them suit a model that
// waits, but fits would only hold more memory.
func (s *site) fitSlots() int {
	return min(cmp.Or(s.slots, slurm.Processors()), runtime.GOMAXPROCS(0))
}

// seedFlag is decimal, where pflag would take 010 for 8.
type seedFlag struct {
	value uint64
	given bool
}

func (s *seedFlag) add(flags *pflag.FlagSet) {
	s.value = defaultSeed
	flags.Var(s, "seed", "decides every random choice")
}

func (s *seedFlag) String() string { return strconv.FormatUint(s.value, 10) }
func (s *seedFlag) Type() string   { return "N" }

func (s *seedFlag) Set(text string) (err error) {
	if s.value, err = strconv.ParseUint(text, 10, 64); err != nil {
		return errors.New("it must be a whole number from 0 to 2^64 - 1")
	}
	s.given = true
	return nil
}

// or returns the seed given as a flag, or else the problem file's.
func (s *seedFlag) or(setting uint64) uint64 {
	if s.given {
		return s.value
	}
	return setting
}

// stream returns random numbers that one seed gives to one purpose alone.
func stream(seed uint64, purpose string) *rand.Rand {
	return rand.New(rand.NewChaCha8(sha256.Sum256(fmt.Appendf(nil, "%s %d", purpose, seed))))
}

// addRowsFlag adds -n, which must be given.
func addRowsFlag(command *cobra.Command, n *int) {
	command.Flags().VarP(program.Count(n, 1), "rows", "n", "the number of rows to write (required)")
	command.PreRunE = func(*cobra.Command, []string) error {
		if *n == 0 {
			return errors.New("say how many rows to write with -n, such as -n 1000")
		}
		return nil
	}
}
