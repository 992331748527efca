#!/usr/bin/env bash
# Prints the path of a pinned Go tool, and first builds it into the cache if it is not there.
#
#   scripts/go-tool.sh golangci-lint|actionlint|govulncheck
set -euo pipefail

tool=$1
case $tool in
golangci-lint) package=github.com/golangci/golangci-lint/v2/cmd/golangci-lint version=v2.15.0 ;;
actionlint) package=github.com/rhysd/actionlint/cmd/actionlint version=v1.7.12 ;;
govulncheck) package=golang.org/x/vuln/cmd/govulncheck version=v1.11.0 ;;
*)
	echo "go-tool.sh: unknown tool \"$tool\"" >&2
	exit 1
	;;
esac

folder="${XDG_CACHE_HOME:-$HOME/.cache}/beds/bin/$tool-$version"
if [ ! -x "$folder/$tool" ]; then
	echo "Building $tool $version into $folder. This can take a few minutes, once." >&2
	# Outside the workspace, so that the tool's dependencies stay out of go.mod.
	GOWORK=off GOBIN="$folder" go install "$package@$version" >&2
fi
echo "$folder/$tool"
