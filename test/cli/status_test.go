package cli_test

import (
	"bufio"
	"net"
	"strings"
	"testing"
)

func TestStatusShowsARunThatWaitsForWorkers(t *testing.T) {
	t.Parallel()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	address := listener.Addr().String()
	must(t, listener.Close())

	f := newFolder(t)
	f.write("p.yaml", bell)
	run := f.command(binary, "run", "p.yaml", "--listen", address, "--slots", "0")
	pipe, err := run.StderrPipe()
	must(t, err)
	must(t, run.Start())
	t.Cleanup(func() { _ = run.Wait() }) // the test's end kills it
	awaitLine(t, bufio.NewReader(pipe), "waiting for a likelihood worker")
	expectText(t, f.run(0, "status", "--nats", "nats://"+address).stdout, "1 worker\n", "1 run\n", "run p.yaml, seed 1")
}

func awaitLine(t *testing.T, log *bufio.Reader, text string) {
	t.Helper()
	for seen := ""; !strings.Contains(seen, text); {
		line, err := log.ReadString('\n')
		if seen += line; err != nil {
			t.Fatalf("the log ended without %q:\n%s", text, seen)
		}
	}
}
