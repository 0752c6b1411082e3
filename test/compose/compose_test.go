//go:build compose

// Package compose brings up deploy/compose.yaml under Docker. It pulls no image:
//
//	go test -tags compose -timeout 90m -v ./test/compose
package compose

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/knothe-maps/knothe/internal/queue"
	"github.com/knothe-maps/knothe/pkg/artifact"
	"github.com/knothe-maps/knothe/pkg/artifact/s3store"
)

func TestPortsAreOnLoopbackByDefault(t *testing.T) {
	// Compose 1 prints a port as one string, and Compose 2 with a host_ip.
	config := newStack(t).compose(t, "config")
	const published = 4
	onLoopback := regexp.MustCompile(`- 127\.0\.0\.1:\d+:\d+|host_ip: 127\.0\.0\.1`).FindAllString(config, -1)
	if all := regexp.MustCompile(`- \S*\d+:\d+(/tcp)?\n|published:`).FindAllString(config, -1); len(onLoopback) != published || len(all) != published {
		t.Errorf("of the ports %q, those on loopback are %q; want all %d", all, onLoopback, published)
	}
}

func TestSIROnACluster(t *testing.T) {
	s := newStack(t)
	s.build(t)
	s.compose(t, "up", "--detach", "--scale", "likelihood-worker=3", "worker", "likelihood-worker")
	if !t.Run("services are healthy and not root", s.checkServices) || !t.Run("the run outlasts two workers", s.runWithFaults) {
		return
	}
	t.Run("the posterior is right", s.checkPosterior)
	t.Run("the layers are in S3", s.checkStore)
	t.Run("one trace has all three programs", s.checkTrace)
	t.Run("NATS and S3 want their secrets, which no log shows", s.checkSecrets)
	t.Run("an undisturbed run has the same draws", s.checkDraws)
	t.Run("after down, one command finds the run again", s.checkResuming)
	t.Run("a simulator runs from an image of its own", s.checkOwnSimulator)
}

func (s *stack) checkServices(t *testing.T) {
	for service, count := range map[string]int{"nats": 1, "s3": 1, "jaeger": 1, "worker": 1, "likelihood-worker": 3} {
		await(t, service+" to be healthy", func() bool {
			return !slices.ContainsFunc(s.containers(t, service), func(c container) bool { return c.State.Health.Status != "healthy" })
		})
		containers := s.containers(t, service)
		if user := docker(t, "exec", containers[0].ID, "id", "-u"); len(containers) != count || user == "0" {
			t.Errorf("%s has %d containers of user %s, want %d and not root", service, len(containers), user, count)
		}
	}
}

// runWithFaults removes one likelihood worker and cuts another off the network
// in mid-run. Freezing them first makes sure that they hold tasks by then.
func (s *stack) runWithFaults(t *testing.T) {
	access := queue.Access{URL: "nats://" + s.address(t, "nats", "4222"), Token: s.secret(t, "nats", "KNOTHE_NATS_TOKEN")}
	store, fitter, workers := s.store(t, s.secret(t, "s3", "AWS_SECRET_ACCESS_KEY")), s.containers(t, "worker")[0], s.containers(t, "likelihood-worker")
	removed, cutOff, survivor := workers[0].ID, workers[1].ID, workers[2].ID

	cluster, err := queue.Inspect(t.Context(), access)
	if err != nil || len(cluster.Workers) != 4 {
		t.Fatalf("the cluster is %+v, %v; want four workers", cluster, err)
	}
	evaluations := cluster.Workers[slices.IndexFunc(cluster.Workers, func(w queue.Worker) bool { return w.Role == "likelihood" })].Queue

	docker(t, "pause", fitter.ID)
	s.compose(t, "up", "--detach", "--no-deps", "coordinator")
	await(t, "the run to evaluate its first round and ask for a fit", func() bool { return len(keysWith(t, store, "/fits/inputs/")) > 0 })
	docker(t, "pause", removed, cutOff, survivor)
	docker(t, "unpause", fitter.ID)
	await(t, "the frozen workers to hold tasks", func() bool {
		cluster, err := queue.Inspect(t.Context(), access)
		return err == nil && slices.ContainsFunc(cluster.Queues, func(q queue.Queue) bool { return q.Name == evaluations && q.Running >= 3 })
	})
	docker(t, "rm", "--force", removed)
	docker(t, "network", "disconnect", s.project+"_default", cutOff)
	docker(t, "unpause", cutOff, survivor)

	s.awaitSuccess(t)
}

func (s *stack) awaitSuccess(t *testing.T) {
	t.Helper()
	await(t, "the run to end", func() bool { return !s.containers(t, "coordinator")[0].State.Running })
	if coordinator := s.containers(t, "coordinator")[0]; coordinator.State.ExitCode != 0 || coordinator.Config.User != "1000:1000" {
		t.Fatalf("the coordinator ended as %+v", coordinator)
	}
	t.Log(s.compose(t, "logs", "--no-color", "coordinator"))
}

func (s *stack) store(t *testing.T, secret string) artifact.Store {
	t.Helper()
	store, err := s3store.New(s3store.Config{
		Endpoint: "http://" + s.address(t, "s3", "7070"), Region: "us-east-1", Bucket: "knothe", AccessKeyID: "knothe", SecretAccessKey: secret,
	})
	if err != nil {
		t.Fatal(err)
	}
	return store
}

func keysWith(t *testing.T, store artifact.Store, part string) []string {
	t.Helper()
	keys, err := store.List(t.Context(), "runs/")
	if err != nil {
		t.Fatal(err)
	}
	return slices.DeleteFunc(keys, func(key string) bool { return !strings.Contains(key, part) })
}
