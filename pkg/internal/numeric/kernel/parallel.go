package kernel

import (
	"runtime"
	"sync"
	"sync/atomic"
)

// InChunks calls do for consecutive ranges that cover [0, n), on all
// processors. The ranges depend on n and size alone, so results repeat.
func InChunks(n, size int, do func(from, to int)) {
	var next atomic.Int64
	work := func() {
		for {
			from := int(next.Add(int64(size))) - size
			if from >= n {
				return
			}
			do(from, min(from+size, n))
		}
	}
	var group sync.WaitGroup
	for range min(runtime.GOMAXPROCS(0), (n+size-1)/size) - 1 {
		group.Go(work)
	}
	work()
	group.Wait()
}
