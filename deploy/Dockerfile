# An image for each node, holding one static binary. From the repository's root:
#
#   docker build -f deploy/Dockerfile --target appserver -t beds-appserver .

ARG GO_IMAGE=golang:1.26.7

FROM ${GO_IMAGE} AS build
ARG GOPROXY
ARG GOSUMDB
ARG VERSION=dev
WORKDIR /src
COPY . .
# No "go mod download": most of go.mod serves the CLI's FerretDB, which no node links.
RUN CGO_ENABLED=0 go build -trimpath -buildvcs=false \
      -ldflags "-s -w -X github.com/beds-go/beds/internal/base/version.Version=${VERSION}" \
      -o /out/ ./cmd/beds-* \
 && mkdir -p /state/beds /state/beds-cold

FROM scratch AS node
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
# A new volume on /var/lib/beds or /var/lib/beds-cold takes this owner.
COPY --from=build --chown=65532:65532 /state /var/lib
# The log spool is then /var/lib/beds/spool/<environment>.
ENV XDG_STATE_HOME=/var/lib
USER 65532:65532

FROM node AS admin
COPY --from=build /out/beds-admin /
HEALTHCHECK --interval=5s --timeout=5s --start-period=2m CMD ["/beds-admin", "ready"]
ENTRYPOINT ["/beds-admin"]

FROM node AS segundo
COPY --from=build /out/beds-segundo /
HEALTHCHECK --interval=5s --timeout=5s --start-period=2m CMD ["/beds-segundo", "ready"]
ENTRYPOINT ["/beds-segundo"]

FROM node AS tercero
COPY --from=build /out/beds-tercero /
HEALTHCHECK --interval=5s --timeout=5s --start-period=2m CMD ["/beds-tercero", "ready"]
ENTRYPOINT ["/beds-tercero"]

FROM node AS appserver
COPY --from=build /out/beds-appserver /
HEALTHCHECK --interval=5s --timeout=5s --start-period=2m CMD ["/beds-appserver", "ready"]
ENTRYPOINT ["/beds-appserver"]
