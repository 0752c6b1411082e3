package simulator

import "context"

// A witness never tells anything on Windows, where a job ends without notice.
type witness struct{ signalled context.Context }

func startWitness() *witness { return &witness{signalled: context.Background()} }

func (*witness) ask() {}

func (*witness) stop() {}
