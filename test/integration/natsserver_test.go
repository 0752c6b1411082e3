//go:build unix

package integration

import (
	"context"
	"os"
	"regexp"
	"slices"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/knothe-maps/knothe/internal/queue"
)

// natsServer is a NATS process with JetStream, which keeps its port over restarts.
type natsServer struct {
	*process
	lab       *lab
	url, port string
	disk      string
	args      []string
}

var natsPort = regexp.MustCompile(`client connections on 127\.0\.0\.1:(\d+)`)

// startNATS passes args to the server.
func startNATS(t *testing.T, args ...string) *natsServer {
	t.Helper()
	n := &natsServer{lab: newLab(t), port: "-1", disk: t.TempDir(), args: args}
	n.resume()
	return n
}

// resume starts the server again after a kill.
func (n *natsServer) resume() {
	n.lab.t.Helper()
	// For a moment the port may be the source of another test's connection.
	await(n.lab.t, "NATS to start", func() bool {
		n.process = n.lab.start("nats-server", slices.Concat([]string{"-js", "-a", "127.0.0.1", "-p", n.port, "-sd", n.disk}, n.args)...)
		await(n.t, "NATS to listen", func() bool { return n.ended() || n.said("Server is ready") })
		return !n.said("address already in use")
	})
	n.port = natsPort.FindStringSubmatch(n.says("Server is ready").stderr.String())[1]
	n.url = "nats://127.0.0.1:" + n.port
}

func (n *natsServer) wipeDisk() { must(n.t, os.RemoveAll(n.disk)) }

func (n *natsServer) inspect() *queue.Cluster {
	n.t.Helper()
	cluster, err := queue.Inspect(n.t.Context(), queue.Access{URL: n.url})
	must(n.t, err)
	return cluster
}

// jetStream connects to this server and no other, until the test ends.
func (n *natsServer) jetStream() jetstream.JetStream {
	n.t.Helper()
	conn, err := nats.Connect(n.url, nats.Timeout(deadline), nats.NoReconnect())
	must(n.t, err)
	n.t.Cleanup(conn.Close)
	js, err := jetstream.New(conn, jetstream.WithDefaultTimeout(deadline))
	must(n.t, err)
	return js
}

// streams returns all that the server holds.
func (n *natsServer) streams() []*jetstream.StreamInfo {
	n.t.Helper()
	streams, err := listStreams(n.t.Context(), n.jetStream())
	must(n.t, err)
	return streams
}

func listStreams(ctx context.Context, js jetstream.JetStream) ([]*jetstream.StreamInfo, error) {
	var streams []*jetstream.StreamInfo
	lister := js.ListStreams(ctx)
	for info := range lister.Info() {
		streams = append(streams, info)
	}
	return streams, lister.Err()
}

func (n *natsServer) checkEmpty() {
	n.t.Helper()
	for _, info := range n.streams() {
		n.t.Errorf("the stream %s is left behind, with %d messages", info.Config.Name, info.State.Msgs)
	}
}
