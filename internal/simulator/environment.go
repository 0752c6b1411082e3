package simulator

import (
	"os"
	"os/exec"
	"slices"
	"strconv"
	"sync"

	"github.com/knothe-maps/knothe/internal/secret"
)

const openMPThreads = "OMP_NUM_THREADS"

// libraryThreads are the settings of libraries that otherwise start a thread for each processor of the host.
var libraryThreads = []string{
	"OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "NUMEXPR_NUM_THREADS", "NUMBA_NUM_THREADS",
}

// unboundRanks stops Open MPI 4 and 5 from binding the ranks of every slot to the same first processors.
var unboundRanks = []string{"OMPI_MCA_hwloc_base_binding_policy=none", "PRTE_MCA_hwloc_default_binding_policy=none"}

// environmentOf returns what a simulator inherits, without Knothe's credentials, and with its share of the host.
// Of two settings with one name the later counts, so the user's own beat the defaults.
func environmentOf(cmd *exec.Cmd, cores, slot int, defaults ...string) []string {
	count := strconv.Itoa(max(cores, 1))
	// Most libraries fall back on OpenMP's setting, so a user who gives that one means it for them too.
	threads := count
	if own, err := strconv.Atoi(os.Getenv(openMPThreads)); err == nil && own > 0 {
		threads = strconv.Itoa(own)
	}
	defaults = slices.Concat(defaults, unboundRanks, []string{openMPThreads + "=" + count})
	for _, name := range libraryThreads {
		defaults = append(defaults, name+"="+threads)
	}
	return slices.Concat(defaults, secret.Withhold(cmd.Environ()), []string{"KNOTHE_CORES=" + count, "KNOTHE_SLOT=" + strconv.Itoa(slot)})
}

// slotNumbers gives each slot in use the lowest number that no other has.
type slotNumbers struct {
	mu      sync.Mutex
	isTaken []bool
}

// A slotNumber is taken when it is first asked for.
type slotNumber struct {
	all    *slotNumbers
	value  int
	isHeld bool
}

func (n *slotNumber) get() int {
	if n.isHeld {
		return n.value
	}
	n.all.mu.Lock()
	defer n.all.mu.Unlock()
	if n.value = slices.Index(n.all.isTaken, false); n.value < 0 {
		n.value, n.all.isTaken = len(n.all.isTaken), append(n.all.isTaken, false)
	}
	n.all.isTaken[n.value], n.isHeld = true, true
	return n.value
}

func (n *slotNumber) release() {
	if !n.isHeld {
		return
	}
	n.all.mu.Lock()
	defer n.all.mu.Unlock()
	n.all.isTaken[n.value], n.isHeld = false, false
}
