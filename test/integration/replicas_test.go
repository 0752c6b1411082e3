//go:build unix

package integration

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"
)

// onNodes returns a trial on a NATS cluster. Its programs are told of the first node only.
func onNodes(t *testing.T, count int) (*trial, []*natsServer) {
	var routes []string
	var reserved []net.Listener
	for range count {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		must(t, err)
		routes, reserved = append(routes, "nats://"+listener.Addr().String()), append(reserved, listener)
	}
	tr, nodes := newTrial(t), make([]*natsServer, count)
	for i := range nodes {
		must(t, reserved[i].Close())
		nodes[i] = startNATS(t, "--name", fmt.Sprint("node", i), "--cluster_name", "trial", "--cluster", routes[i], "--routes", strings.Join(routes, ","))
	}
	// A new cluster bears no loss until its nodes have agreed on something.
	js := nodes[0].jetStream()
	await(t, "the nodes to form a cluster", func() bool {
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		_, err := js.CreateStream(ctx, jetstream.StreamConfig{Name: "first", Replicas: count})
		return err == nil
	})
	nodes[0].awaitReplicas(count)
	must(t, js.DeleteStream(t.Context(), "first"))
	tr.nats, tr.store = nodes[0], "store"
	return tr, nodes
}

// awaitReplicas waits until every stream is up to date on so many nodes.
func (n *natsServer) awaitReplicas(count int) {
	n.t.Helper()
	js := n.jetStream()
	await(n.t, "the replicas of each stream", func() bool {
		ctx, cancel := context.WithTimeout(n.t.Context(), 2*time.Second)
		defer cancel()
		streams, err := listStreams(ctx, js)
		return err == nil && len(streams) > 0 && !slices.ContainsFunc(streams, func(s *jetstream.StreamInfo) bool {
			return len(s.Cluster.Replicas) != count-1 || slices.ContainsFunc(s.Cluster.Replicas, func(p *jetstream.PeerInfo) bool { return !p.Current })
		})
	})
}

func TestEachOfThreeNATSNodesIsKilled(t *testing.T) {
	t.Parallel()
	tr, nodes := onNodes(t, 3)
	moments := tr.moments(len(nodes))
	tr.fitWorker()
	tr.likelihoodWorker("only")
	coordinator := tr.coordinator()
	for i, moment := range moments {
		// The run has come so far without the last node that was killed.
		if moment.await(); i > 0 {
			nodes[i-1].resume()
		}
		nodes[i].awaitReplicas(3)
		nodes[i].kill()
		moment.release()
	}
	// A task that is out during an election may be sent again.
	tr.finishes(coordinator, len(nodes)*2*inFlight)
}

func TestNATSLeadersChangeWithoutADisconnect(t *testing.T) {
	t.Parallel()
	tr, _ := onNodes(t, 3)
	moments := tr.moments(2)
	tr.fitWorker()
	worker, coordinator := tr.likelihoodWorker("only"), tr.coordinator()
	js := tr.nats.jetStream()
	stepDown := func(kind, name string) {
		await(t, "the leader of "+name+" to step down", func() bool {
			var answer struct{ Success bool }
			m, err := js.Conn().Request("$JS.API."+kind+".LEADER.STEPDOWN."+name, nil, time.Second)
			return err == nil && json.Unmarshal(m.Data, &answer) == nil && answer.Success
		})
	}
	for _, moment := range moments {
		moment.await()
		tr.nats.awaitReplicas(3)
		for _, info := range tr.nats.streams() {
			stream, err := js.Stream(t.Context(), info.Config.Name)
			must(t, err)
			for consumer := range stream.ConsumerNames(t.Context()).Name() {
				stepDown("CONSUMER", info.Config.Name+"."+consumer)
			}
			stepDown("STREAM", info.Config.Name)
		}
		moment.release()
	}
	tr.finishes(coordinator, len(moments)*2*inFlight)
	if worker.said("NATS is away") || coordinator.said("NATS is away") {
		t.Error("a connection was lost")
	}
}

func TestRunStartsWhileOneOfThreeNATSNodesIsDown(t *testing.T) {
	t.Parallel()
	tr, nodes := onNodes(t, 3)
	nodes[2].kill()
	tr.tally.takes(0)
	tr.fitWorker()
	tr.likelihoodWorker("only")
	coordinator := tr.coordinator()
	tr.finishes(coordinator, inFlight)
	if coordinator.said("no three replicas") {
		t.Error("the run would not survive the loss of a node after the third is back")
	}
}

func TestTwoNATSNodesServeWithOneReplica(t *testing.T) {
	t.Parallel()
	tr, _ := onNodes(t, 2)
	tr.tally.takes(0)
	tr.fitWorker()
	tr.likelihoodWorker("only")
	tr.finishes(tr.coordinator().says("NATS allows no three replicas"), inFlight)
}
