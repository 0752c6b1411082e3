# Jaeger takes OTLP over HTTP, and keeps traces on its volume for 30 days.
service:
  extensions: [jaeger_storage, jaeger_query, healthcheckv2]
  pipelines:
    traces:
      receivers: [otlp]
      processors: [batch]
      exporters: [jaeger_storage_exporter]
  telemetry:
    logs: {level: warn}

extensions:
  jaeger_storage:
    backends:
      disk:
        badger:
          ephemeral: false
          directories: {keys: /data, values: /data}
          ttl: {spans: 720h}
  jaeger_query:
    storage: {traces: disk}
    http: {endpoint: "0.0.0.0:16686"}
  healthcheckv2:
    use_v2: true
    http: {endpoint: "127.0.0.1:13133"}

receivers:
  otlp:
    protocols:
      http: {endpoint: "0.0.0.0:4318"}

processors:
  batch:

exporters:
  jaeger_storage_exporter:
    trace_storage: disk
