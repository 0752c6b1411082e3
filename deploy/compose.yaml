# Knothe on one Docker host. In this folder,
#
#     docker compose up --scale likelihood-worker=3
#
# runs the SIR example and leaves its results in ./results.
# docs/compose.md explains every KNOTHE_* variable.

x-service: &service
  user: ${KNOTHE_USER:-1000:1000}
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-knothe: &knothe
  <<: *service
  build:
    context: ..
    dockerfile: deploy/Dockerfile
    args:
      GO_IMAGE: ${KNOTHE_GO_IMAGE:-golang:1.26.8-alpine}
      BASE_IMAGE: ${KNOTHE_BASE_IMAGE:-python:3.13.7-slim}

x-queue-settings: &queue-settings
  KNOTHE_NATS: nats://nats:4222
  OTEL_EXPORTER_OTLP_ENDPOINT: http://jaeger:4318

x-store-settings: &store-settings
  KNOTHE_STORE: s3://knothe
  AWS_ENDPOINT_URL: http://s3:7070
  AWS_REGION: us-east-1
  AWS_ACCESS_KEY_ID: knothe

# Starts a program with the secrets that are mounted for it in its environment.
x-with-secrets: &with-secrets >-
  set -a; for file in /secrets/*/env; do . "$$file"; done; exec "$$0" "$$@"

x-problem: &problem ${KNOTHE_PROBLEM_DIR:-../examples/sir}:/problem:ro
x-results: &results ${KNOTHE_RESULTS:-./results}:/results

x-healthy: &healthy {condition: service_healthy}
x-after-setup: &after-setup
  setup: {condition: service_completed_successfully}

# BusyBox's wget ignores no_proxy, so each check turns the proxy off with -Y.
x-server-check: &server-check
  interval: 3s
  timeout: 5s
  retries: 20

# Each of Knothe's programs is healthy while the cluster lists it.
x-knothe-check: &knothe-check
  test: [CMD, sh, -c, *with-secrets, sh, -c, 'coordinator status | grep -q "$$(uname -n)"']
  interval: 30s
  timeout: 15s

services:
  # Draws the secrets at the first start, and hands the volumes to the user that
  # all else runs as. It alone is root, for a moment and with no network.
  setup:
    image: &nats-image ${KNOTHE_NATS_IMAGE:-nats:2.15.3-alpine}
    network_mode: none
    environment:
      OWNER: ${KNOTHE_USER:-1000:1000}
    entrypoint: [sh, -euc]
    command:
      - |
        umask 077
        secret() { echo "k$$(od -An -N24 -tx1 /dev/urandom | tr -d ' \n')"; }
        [ -s /volumes/nats-secret/env ] || echo "KNOTHE_NATS_TOKEN=$$(secret)" >/volumes/nats-secret/env
        key=$$(secret)
        [ -s /volumes/s3-secret/env ] || printf '%s\n' "ROOT_SECRET_KEY=$$key" "AWS_SECRET_ACCESS_KEY=$$key" >/volumes/s3-secret/env
        chown -R "$$OWNER" /volumes
        # Docker creates a missing host folder as root.
        if [ -O /results ] && [ -z "$$(ls -A /results)" ]; then chown "$$OWNER" /results; fi
    volumes:
      - nats-secret:/volumes/nats-secret
      - s3-secret:/volumes/s3-secret
      - nats-data:/volumes/nats-data
      - s3-data:/volumes/s3-data
      - jaeger-data:/volumes/jaeger-data
      - *results

  nats:
    <<: *service
    image: *nats-image
    entrypoint: [sh, -c, *with-secrets, nats-server]
    command: [--config, /etc/knothe/nats.conf]
    volumes:
      - ./nats.conf:/etc/knothe/nats.conf:ro
      - nats-secret:/secrets/nats:ro
      - nats-data:/data
    ports: ["${KNOTHE_NATS_ADDRESS:-127.0.0.1:4222}:4222"]
    depends_on: *after-setup
    healthcheck:
      <<: *server-check
      test: [CMD, wget, -Y, "off", -q, -O, /dev/null, "http://127.0.0.1:8222/healthz?js-enabled-only=true"]

  s3:
    <<: *service
    image: ${KNOTHE_S3_IMAGE:-versity/versitygw:v1.8.0}
    entrypoint: [sh, -c, *with-secrets, versitygw]
    command: [--port, ":7070", --health, /health, --keep-alive, --quiet, posix, /data]
    environment:
      ROOT_ACCESS_KEY: knothe
    volumes:
      - s3-secret:/secrets/s3:ro
      - s3-data:/data
    ports: ["${KNOTHE_S3_ADDRESS:-127.0.0.1:7070}:7070"]
    depends_on: *after-setup
    healthcheck:
      <<: *server-check
      test: [CMD, wget, -Y, "off", -q, -O, /dev/null, "http://127.0.0.1:7070/health"]

  jaeger:
    <<: *service
    image: ${KNOTHE_JAEGER_IMAGE:-jaegertracing/jaeger:2.12.0}
    command: [--config, /etc/knothe/jaeger.yaml]
    volumes:
      - ./jaeger.yaml:/etc/knothe/jaeger.yaml:ro
      - jaeger-data:/data
    ports:
      - ${KNOTHE_JAEGER_ADDRESS:-127.0.0.1:16686}:16686
      - ${KNOTHE_OTLP_ADDRESS:-127.0.0.1:4318}:4318
    depends_on: *after-setup
    healthcheck:
      <<: *server-check
      test: [CMD, wget, -Y, "off", -q, -O, /dev/null, "http://127.0.0.1:13133/status"]

  worker:
    <<: *knothe
    entrypoint: [sh, -c, *with-secrets, worker]
    command: []
    environment:
      <<: [*queue-settings, *store-settings]
    volumes:
      - nats-secret:/secrets/nats:ro
      - s3-secret:/secrets/s3:ro
    depends_on: {nats: *healthy, s3: *healthy, jaeger: *healthy}
    stop_grace_period: 1m
    healthcheck: *knothe-check

  # It runs the user's simulator, and gets no key to the store.
  likelihood-worker:
    <<: *knothe
    entrypoint: [sh, -c, *with-secrets, likelihood-worker]
    command: [--problem, "/problem/${KNOTHE_PROBLEM_FILE:-problem.yaml}", --slots, "${KNOTHE_SLOTS:-1}"]
    environment: *queue-settings
    volumes:
      - nats-secret:/secrets/nats:ro
      - *problem
    depends_on: {nats: *healthy, jaeger: *healthy}
    stop_grace_period: ${KNOTHE_DRAIN_TIME:-10m}
    healthcheck: *knothe-check

  coordinator:
    <<: *knothe
    restart: "no"
    entrypoint: [sh, -c, *with-secrets, coordinator]
    command: run "/problem/${KNOTHE_PROBLEM_FILE:-problem.yaml}" --out /results ${KNOTHE_RUN_FLAGS:-}
    environment:
      <<: [*queue-settings, *store-settings]
    volumes:
      - nats-secret:/secrets/nats:ro
      - s3-secret:/secrets/s3:ro
      - *problem
      - *results
    depends_on:
      worker: {condition: service_started}
      likelihood-worker: {condition: service_started}
    healthcheck: *knothe-check

volumes:
  nats-secret:
  s3-secret:
  nats-data:
  s3-data:
  jaeger-data:
