#!/usr/bin/env bash
# Runs every static check on both modules, tests included.
set -euo pipefail
cd "$(dirname "$0")/.."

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

actionlint=$(scripts/go-tool.sh actionlint)
step "$actionlint" .github/workflows/*.yml
golangci_lint=$(scripts/go-tool.sh golangci-lint)
step "$golangci_lint" run ./... ./test/...
