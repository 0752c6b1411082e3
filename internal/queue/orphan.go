package queue

import (
	"context"
	"fmt"
	"time"
)

// coordinatorSubject is where the coordinators that use a queue show that they are alive.
func coordinatorSubject(queue string) string { return "knothe.state.coordinators." + queue }

// orphanError says that a worker has had no coordinator for its OrphanLimit.
type orphanError struct{ service Service }

func (e orphanError) Error() string {
	return fmt.Sprintf("no coordinator of this model has answered at %s for %v. It has ended, its problem has been edited, or this host cannot reach it",
		e.service.Access, e.service.OrphanLimit)
}

// watchCoordinator calls heard at each answer of a queue's coordinator, until ctx ends.
func (l *link) watchCoordinator(ctx context.Context, queue string, every time.Duration, heard func()) {
	for ctx.Err() == nil {
		asking, cancel := context.WithTimeout(ctx, every)
		if _, err := l.conn.RequestWithContext(asking, coordinatorSubject(queue), nil); err == nil {
			heard()
		}
		<-asking.Done()
		cancel()
	}
}
