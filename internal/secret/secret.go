// Package secret knows which environment variables hold the credentials that Knothe
// itself uses, and keeps them from simulators, which might print or store them.
package secret

import (
	"cmp"
	"os"
	"slices"
	"strings"
	"sync/atomic"
)

// passVariable lists, with commas between, the variables that simulators get all the same.
const passVariable = "KNOTHE_PASS_ENV"

var (
	// A NATS URL may hold a token or a password.
	ofNATS      = []string{"KNOTHE_NATS", "KNOTHE_NATS_TOKEN", "KNOTHE_NATS_CREDS", "KNOTHE_NATS_KEY"}
	ofCollector = []string{
		"OTEL_EXPORTER_OTLP_HEADERS", "OTEL_EXPORTER_OTLP_TRACES_HEADERS", "OTEL_EXPORTER_OTLP_CLIENT_KEY", "OTEL_EXPORTER_OTLP_TRACES_CLIENT_KEY",
	}
	s3Keys    = []string{"AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN"}
	s3Profile = []string{"AWS_PROFILE", "AWS_DEFAULT_PROFILE", "AWS_SHARED_CREDENTIALS_FILE", "AWS_CONFIG_FILE"}
	s3Role    = []string{"AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_CONTAINER_AUTHORIZATION_TOKEN", "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE"}
)

// store is global, as the environment is.
var store atomic.Value

// SetStore names this process's store, if that may differ from KNOTHE_STORE's.
func SetStore(location string) { store.Store(location) }

// Withhold returns a simulator's environment, given the one that it would inherit.
func Withhold(environment []string) []string { return without(environment, inUse()) }

// WithholdStore returns the environment for a likelihood worker, which needs no store.
func WithholdStore(environment []string) []string { return without(environment, ofStore()) }

func without(environment, own []string) []string {
	passed := strings.Fields(strings.ToUpper(strings.ReplaceAll(os.Getenv(passVariable), ",", " ")))
	return slices.DeleteFunc(slices.Clone(environment), func(setting string) bool {
		name, _, _ := strings.Cut(setting, "=")
		name = strings.ToUpper(name) // Windows ignores the case of a name.
		return slices.Contains(own, name) && !slices.Contains(passed, name)
	})
}

// inUse leaves out the variables of services that Knothe does not call: those are the simulator's own.
func inUse() []string {
	names := ofNATS
	if os.Getenv("OTEL_EXPORTER_OTLP_ENDPOINT")+os.Getenv("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT") != "" {
		names = slices.Concat(names, ofCollector)
	}
	return slices.Concat(names, ofStore())
}

func ofStore() []string {
	location, _ := store.Load().(string)
	switch {
	case !strings.HasPrefix(strings.ToLower(cmp.Or(location, os.Getenv("KNOTHE_STORE"))), "s3://"):
		return nil
	case os.Getenv("KNOTHE_S3_ROLE") != "":
		return s3Role
	case os.Getenv("AWS_ACCESS_KEY_ID") != "":
		return s3Keys
	}
	return slices.Concat(s3Keys, s3Profile)
}
