package secret

import (
	"strings"
	"testing"
)

func TestOnlyWhatKnotheUsesIsWithheld(t *testing.T) {
	const all = "PATH KNOTHE_NATS_TOKEN AWS_SECRET_ACCESS_KEY AWS_PROFILE OTEL_EXPORTER_OTLP_HEADERS"
	for _, c := range []struct{ store, settings, withheld string }{
		{"", "", "KNOTHE_NATS_TOKEN"},
		{"", "KNOTHE_PASS_ENV=KNOTHE_NATS_TOKEN", ""},
		{"", "OTEL_EXPORTER_OTLP_ENDPOINT=http://127.0.0.1:1", "KNOTHE_NATS_TOKEN OTEL_EXPORTER_OTLP_HEADERS"},
		{"", "KNOTHE_STORE=S3://b AWS_ACCESS_KEY_ID=me", "KNOTHE_NATS_TOKEN AWS_SECRET_ACCESS_KEY"},
		{"folder", "KNOTHE_STORE=s3://b", "KNOTHE_NATS_TOKEN"},
		{"s3://b", "", "KNOTHE_NATS_TOKEN AWS_SECRET_ACCESS_KEY AWS_PROFILE"},
		{"s3://b", "KNOTHE_PASS_ENV=AWS_PROFILE,AWS_SECRET_ACCESS_KEY", "KNOTHE_NATS_TOKEN"},
	} {
		const unset = "KNOTHE_STORE KNOTHE_PASS_ENV AWS_ACCESS_KEY_ID OTEL_EXPORTER_OTLP_ENDPOINT OTEL_EXPORTER_OTLP_TRACES_ENDPOINT "
		for setting := range strings.FieldsSeq(unset + c.settings) {
			name, value, _ := strings.Cut(setting, "=")
			t.Setenv(name, value)
		}
		SetStore(c.store)
		var withheld []string
		for name := range strings.FieldsSeq(all) {
			if len(Withhold([]string{name + "=x"})) == 0 {
				withheld = append(withheld, name)
			}
		}
		if got := strings.Join(withheld, " "); got != c.withheld {
			t.Errorf("with the store %q and %q, withheld %q, want %q", c.store, c.settings, got, c.withheld)
		}
	}
}
