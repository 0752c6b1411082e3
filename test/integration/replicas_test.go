//go:build unix

package integration

import (
	"encoding/json"
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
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
	await(t, "the nodes to elect a leader", func() bool {
		return !slices.ContainsFunc(nodes, func(n *natsServer) bool {
			return !n.said("Self is new JetStream cluster metadata leader") && !n.said("new metadata leader")
		})
	})
	tr.nats, tr.store = nodes[0], "store"
	return tr, nodes
}

// awaitReplicas waits until every stream is up to date on three nodes.
func (n *natsServer) awaitReplicas() {
	n.t.Helper()
	await(n.t, "three replicas of each stream", func() bool {
		streams, err := n.listStreams(time.Second)
		return err == nil && len(streams) > 0 && !slices.ContainsFunc(streams, func(s *jetstream.StreamInfo) bool {
			peers := s.Cluster.Replicas
			return len(peers) != 2 || !peers[0].Current || !peers[1].Current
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
		nodes[i].awaitReplicas()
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
	conn, err := nats.Connect(tr.nats.url, nats.Timeout(deadline))
	must(t, err)
	defer conn.Close()
	js, err := jetstream.New(conn)
	must(t, err)
	stepDown := func(kind, name string) {
		await(t, "the leader of "+name+" to step down", func() bool {
			var answer struct{ Success bool }
			m, err := conn.Request("$JS.API."+kind+".LEADER.STEPDOWN."+name, nil, time.Second)
			return err == nil && json.Unmarshal(m.Data, &answer) == nil && answer.Success
		})
	}
	for _, moment := range moments {
		moment.await()
		tr.nats.awaitReplicas()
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
	tr.finishes(tr.coordinator(), inFlight)
}

func TestTwoNATSNodesServeWithOneReplica(t *testing.T) {
	t.Parallel()
	tr, _ := onNodes(t, 2)
	tr.tally.takes(0)
	tr.fitWorker()
	tr.likelihoodWorker("only")
	tr.finishes(tr.coordinator().says("NATS allows no three replicas"), inFlight)
}
