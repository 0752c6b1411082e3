package queue

import (
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"

	"github.com/knothe-maps/knothe/internal/input"
)

const (
	// embeddedMemory is far above what the tasks and replies under way can take.
	embeddedMemory = 64 << 30
	startTimeout   = time.Minute
)

// embedded is a NATS server in this process. Its streams are in memory: it dies
// with the coordinator, and the store has all that the next one needs.
type embedded struct {
	server *server.Server
	token  string
}

// embed starts a server, which opens a port only if listen is not empty.
func embed(listen string, access Access) (*embedded, error) {
	options := &server.Options{
		DontListen: true, NoSigs: true,
		JetStream: true, JetStreamMaxMemory: embeddedMemory, JetStreamMaxStore: 1,
		// A host that starts a thousand simulators may stall for longer than the default.
		WriteDeadline: ownWorkersWait,
	}
	if listen != "" {
		if err := configureListener(options, listen, access); err != nil {
			return nil, err
		}
	}
	// JetStream insists on a folder when it starts, but streams in memory never
	// use it. Removing it at once leaves nothing behind after a kill.
	var err error
	if options.StoreDir, err = os.MkdirTemp("", "knothe-nats-"); err != nil {
		return nil, fmt.Errorf("the embedded NATS server needs a folder for temporary files; set TMPDIR: %w", err)
	}
	defer os.RemoveAll(options.StoreDir)

	s, err := server.NewServer(options)
	if err != nil {
		return nil, fmt.Errorf("starting the embedded NATS server: %w", err)
	}
	log := serverLog{fatal: make(chan error, 1)}
	s.SetLogger(log, false, false)
	s.Start()
	if err := awaitReady(s, log.fatal); err != nil {
		s.Shutdown()
		return nil, fmt.Errorf("starting the embedded NATS server: %w", err)
	}
	e := &embedded{server: s, token: options.Authorization}
	if listen != "" {
		slog.Info("listening for workers", "url", e.url(), "tls", options.TLSConfig != nil)
	}
	return e, nil
}

func awaitReady(s *server.Server, fatal <-chan error) error {
	for deadline := time.Now().Add(startTimeout); time.Now().Before(deadline); {
		ready := s.ReadyForConnections(50 * time.Millisecond)
		if len(fatal) > 0 {
			return <-fatal
		}
		if ready {
			return nil
		}
	}
	return errors.New("it did not become ready")
}

func configureListener(options *server.Options, listen string, access Access) error {
	host, portText, err := net.SplitHostPort(listen)
	port, portErr := strconv.ParseUint(portText, 10, 16)
	switch {
	case err != nil || portErr != nil:
		return input.Errorf("", 0, "--listen takes HOST:PORT, such as 0.0.0.0:4222, not %q", listen[strings.LastIndex(listen, "@")+1:])
	case access.Token == "" && !isLoopback(host):
		return input.Errorf("", 0, "--listen %s lets other hosts in, so it needs a token: set %s to a long random text, here and for the workers", listen, tokenVariable)
	}
	options.DontListen, options.Host, options.Port, options.Authorization = false, host, int(port), access.Token
	if port == 0 {
		options.Port = server.RANDOM_PORT
	}
	// The default of two seconds is too short for a busy login node.
	options.AuthTimeout, options.TLSTimeout = requestTimeout.Seconds(), requestTimeout.Seconds()
	if err := access.checkFiles(); err != nil || access.Cert == "" {
		return err
	}
	certificate, err := tls.LoadX509KeyPair(access.Cert, access.Key)
	if err != nil {
		return input.Errorf(access.Cert, 0, "--nats-cert and --nats-key are no pair of certificate and key: %w", err)
	}
	options.TLSConfig = &tls.Config{Certificates: []tls.Certificate{certificate}, MinVersion: tls.VersionTLS12}
	return nil
}

func isLoopback(host string) bool {
	address, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && address.IsLoopback()
}

func (e *embedded) connect() (*link, error) {
	return connect("", "the embedded server", nats.InProcessServer(e.server), nats.Token(e.token),
		nats.PingInterval(ownWorkersWait), nats.FlusherTimeout(ownWorkersWait))
}

// url returns the address for outside workers.
func (e *embedded) url() string {
	address, ok := e.server.Addr().(*net.TCPAddr)
	if !ok {
		return "(none: the coordinator needs --listen)"
	}
	host := address.IP.String()
	if name, err := os.Hostname(); err == nil && address.IP.IsUnspecified() {
		host = name
	}
	return "nats://" + net.JoinHostPort(host, strconv.Itoa(address.Port))
}

func (e *embedded) stop() {
	e.server.Shutdown()
	e.server.WaitForShutdown()
}

// serverLog passes on the server's errors, such as a worker's wrong token.
type serverLog struct{ fatal chan error }

func (serverLog) Noticef(string, ...any) {}
func (serverLog) Warnf(string, ...any)   {}
func (serverLog) Debugf(string, ...any)  {}
func (serverLog) Tracef(string, ...any)  {}

func (serverLog) Errorf(format string, args ...any) {
	// A host with only loopback has no address to advertise, and Knothe needs none.
	if strings.Contains(format, "can not be resolved properly") {
		return
	}
	slog.Warn("the embedded NATS server reports an error", "cause", fmt.Sprintf(format, args...))
}

func (l serverLog) Fatalf(format string, args ...any) {
	trySend(l.fatal, fmt.Errorf(format, args...))
}

// trySend sends a value unless the channel is full.
func trySend[T any](to chan<- T, value T) {
	select {
	case to <- value:
	default:
	}
}
