#!/usr/bin/env bash
# Runs every static check on both modules, tests included.
set -euo pipefail
cd "$(dirname "$0")/.."

version=v2.15.0
folder="${XDG_CACHE_HOME:-$HOME/.cache}/beds/bin/golangci-lint-$version"

step() {
	echo "$*"
	"$@"
}

echo "gofmt -s -l ."
unformatted=$(gofmt -s -l .)
if [ -n "$unformatted" ]; then
	printf '%s\nThese files are not formatted: run "make fmt".\n' "$unformatted" >&2
	exit 1
fi

step shellcheck .ci/run scripts/*.sh deploy/*.sh deploy/compose/*.sh test/deploy/standin/*.sh
step promtool check rules --lint-fatal deploy/prometheus/alerts.yml
step promtool test rules deploy/prometheus/alerts_test.yml
step go vet -tags browser,chaos,compose,dist,mongod,upgrade work
step go build work
# "go install" sees the product's go.mod alone.
step env GOWORK=off go build ./...

# Built outside the workspace, so that its dependencies stay out of go.mod.
if [ ! -x "$folder/golangci-lint" ]; then
	echo "Building golangci-lint $version into $folder. This takes a few minutes, once."
	GOWORK=off GOBIN="$folder" go install "github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$version"
fi
step "$folder/golangci-lint" run ./... ./test/...
