.DEFAULT_GOAL := help
.PHONY: help dev build dist test test-short test-ferretdb test-upgrade test-browser test-dist test-compose bench chaos servers lint vulncheck fmt clean

VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo dev)
CACHE := $(or $(XDG_CACHE_HOME),$(HOME)/.cache)/beds

# Every target builds as a release does, so that each dependency is compiled once. Only lint vets.
export CGO_ENABLED := 0
export GOFLAGS := $(shell go env GOFLAGS) -trimpath -vet=off

# "work" is every package of both modules.
PACKAGES := work
ARGS :=

DIST := dist
PLATFORMS := linux/amd64 linux/arm64 darwin/amd64 darwin/arm64

WITHSERVERS := go run ./internal/testbed/cmd/withservers

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  make %-14s %s\n", $$1, $$2 }' Makefile

dev: ## Install what is missing, build, and run `beds dev` (ARGS="--free-ports")
	@scripts/install.sh rabbitmq mariadb mongodb
	@$(MAKE) --no-print-directory build
	bin/beds dev $(ARGS)

build: ## Build every command into bin/
	go build -ldflags "-X github.com/beds-go/beds/internal/base/version.Version=$(VERSION)" -o bin/ ./cmd/...

dist: ## Build release archives and their checksums into dist/ (PLATFORMS=linux/amd64)
	scripts/dist.sh "$(VERSION)" "$(DIST)" $(PLATFORMS)

# Homebrew has no pika, so on macOS install.sh puts it in the cache.
test: export PYTHONPATH := $(CACHE)/python$(if $(PYTHONPATH),:$(PYTHONPATH))
test: ## Install what is missing and run the tests with -race (PACKAGES=./pkg/... ARGS="-run Name")
	@scripts/install.sh rabbitmq mariadb mongodb-tools cc curl pika rsyslog
	$(WITHSERVERS) scripts/test.sh "$(PACKAGES)" $(ARGS)

test-short: ## Run the tests that need no server, in a few seconds
	@scripts/test-short.sh $(ARGS)

test-ferretdb: export BEDS_MONGODB_ENGINE := ferretdb
test-ferretdb: export BEDS_TEST_MONGODB_URI :=
test-ferretdb: ## Run a short pass of the tests on the embedded FerretDB
	@scripts/install.sh rabbitmq mariadb curl
	$(WITHSERVERS) scripts/test-ferretdb.sh $(ARGS)

test-upgrade: ## Serve what the released commit stored, beside its nodes and then alone
	@scripts/install.sh rabbitmq mariadb mongodb git
	$(WITHSERVERS) go test -tags upgrade -count=1 -timeout 30m ./test/upgrade $(ARGS)

# The test's stack has a home of its own, with no cache, so it finds mongod on PATH.
test-browser: ## Drive the console in headless Chromium (ARGS="-shots /tmp" keeps screenshots)
	@scripts/install.sh rabbitmq mariadb mongodb chromium
	mongod=$$(scripts/mongodb-path.sh mongod) && PATH="$$PATH:$${mongod%/*}"; \
	go test -tags browser -count=1 ./test/browser $(ARGS)

test-dist: ## Run this machine's archive and a `go install` outside the checkout, and check the systemd unit
	@scripts/install.sh rabbitmq mariadb mongodb git systemd
	go test -tags dist -count=1 -timeout 30m -v -run '^TestDist' ./test/deploy $(ARGS)

test-compose: ## Run docker-compose.yml and its cluster overlay; needs Docker
	go test -tags compose -count=1 -timeout 60m -v -run '^TestCompose' ./test/deploy $(ARGS)

bench: ## Measure BEDS beside its rivals; also writes bin/bench.json (PART=reads ARGS="-rounds 5")
	@scripts/install.sh rabbitmq mariadb mongodb percona-toolkit
	@mkdir -p bin
	$(WITHSERVERS) go test ./test/bench -run '^$$' -bench 'BEDS/$(PART)' -benchtime 1x -timeout 60m -args -report "$(CURDIR)/bin/bench.json" $(ARGS)

chaos: export BEDS_MONGODB_ENGINE := mongod
chaos: ## Run every fault, for about 15 minutes (BEDS_CHAOS_SEED=1 BEDS_CHAOS_DURATION=5m BEDS_CHAOS_FAULTS=kill ARGS="-run Name")
	@scripts/install.sh rabbitmq mariadb mongodb
	$(WITHSERVERS) go test -tags chaos,mongod -count=1 -timeout 40m -parallel 3 -v ./test/chaos $(ARGS)

servers: ## Run test servers until Ctrl-C, and print the variables that point `go test` at them
	@scripts/install.sh rabbitmq mariadb mongodb
	@$(WITHSERVERS)

lint: ## Check formatting, vet, build, and run golangci-lint, shellcheck, actionlint and promtool
	@scripts/install.sh shellcheck promtool
	@scripts/lint.sh

vulncheck: ## Look for known vulnerabilities in the code that BEDS calls; needs the network
	"$$(scripts/go-tool.sh govulncheck)" ./...

fmt: ## Format the Go code
	gofmt -s -w .

clean: ## Delete what was built; the dev stack's data in .beds stays
	rm -rf bin dist
