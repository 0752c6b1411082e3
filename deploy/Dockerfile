# Knothe's three programs on top of BASE_IMAGE. They are static, so that can be
# any Linux image with a shell: the one that holds your simulator, for instance.
# Build from the top of the checkout: docker build -f deploy/Dockerfile .
ARG GO_IMAGE=golang:1.26.8-alpine
ARG BASE_IMAGE=python:3.13.7-slim

FROM ${GO_IMAGE} AS build
WORKDIR /src
COPY go.mod go.sum ./
COPY cmd cmd
COPY internal internal
COPY pkg pkg
RUN CGO_ENABLED=0 go build -trimpath -ldflags="-s -w" -o /programs/ ./cmd/...

FROM ${BASE_IMAGE}
COPY --from=build /programs/ /usr/local/bin/
USER 1000:1000
ENV HOME=/tmp
ENTRYPOINT []
CMD ["coordinator", "--help"]
