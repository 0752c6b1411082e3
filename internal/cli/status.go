package cli

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/knothe-maps/knothe/internal/human"
	"github.com/knothe-maps/knothe/internal/input"
	"github.com/knothe-maps/knothe/internal/queue"
)

func newStatus() *cobra.Command {
	var access queue.Access
	command := &cobra.Command{
		Use:   "status",
		Short: "List the workers, queues and runs on a cluster",
		Example: `  coordinator status --nats nats://queue:4222
  coordinator status --nats nats://login1:4222   # the address of a run's --listen`,
		RunE: func(command *cobra.Command, _ []string) error {
			if access.FillFromEnv(); access.URL == "" {
				return input.Errorf("", 0, "status looks at a cluster: give --nats URL, or set KNOTHE_NATS. A run without --nats or --listen shows its own progress")
			}
			cluster, err := queue.Inspect(command.Context(), access)
			if err != nil {
				return err
			}
			return writeStatus(command.OutOrStdout(), cluster, time.Now())
		},
	}
	access.AddFlags(command.Flags())
	return withArguments(command)
}

func writeStatus(out io.Writer, cluster *queue.Cluster, now time.Time) error {
	age := func(start time.Time) string { return human.Seconds(max(1, now.Sub(start).Seconds())) }
	var workers, queues, runs [][]string
	for _, w := range cluster.Workers {
		role := w.Role
		if w.Draining {
			role += " (draining)"
		}
		workers = append(workers, []string{w.Name, role, fmt.Sprintf("%d of %d", w.Busy, w.Slots), human.Int(w.Done), age(w.Started), w.Release, w.Queue, w.Serves})
	}
	for _, q := range cluster.Queues {
		queues = append(queues, []string{q.Name, human.Int(q.Waiting), human.Int(q.Running), human.Int(q.Slots)})
	}
	for _, r := range cluster.Runs {
		runs = append(runs, []string{r.ID, cmp.Or(r.Coordinator, "none: interrupted"), human.Int(r.Evaluations), human.Int(r.Fits), age(r.Started), r.Title})
	}
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	say(table, "Server: %s", cluster.Server)
	writeSection(table, "worker", "NAME\tROLE\tBUSY SLOTS\tDONE\tUP\tRELEASE\tQUEUE\tSERVES", workers)
	writeSection(table, "queue", "NAME\tWAITING\tRUNNING\tSLOTS", queues)
	writeSection(table, "run", "ID\tCOORDINATOR\tEVALUATIONS\tFITS\tAGE\tCOMMAND", runs)
	return table.Flush()
}

func writeSection(table io.Writer, noun, header string, rows [][]string) {
	say(table, "\n%s", human.Count(len(rows), noun))
	if len(rows) > 0 {
		say(table, "  %s", header)
	}
	for _, row := range rows {
		for j, cell := range row {
			row[j] = human.Line(cell)
		}
		say(table, "  %s", strings.Join(row, "\t"))
	}
}
