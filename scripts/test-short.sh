#!/usr/bin/env bash
# Runs the tests of every package that needs no server. A test gets its servers from internal/testbed
# or internal/devstack, so these are the packages whose tests import neither.
#
#   scripts/test-short.sh [GO-TEST-FLAG...]
set -euo pipefail

packages=()
listing=$(go list -f '{{if or .TestGoFiles .XTestGoFiles}}{{.ImportPath}} {{join .TestImports " "}} {{join .XTestImports " "}}{{end}}' ./... ./test/layout)
while read -r package imports; do
	case "$package $imports " in
	*/internal/testbed* | */internal/devstack\ *) ;;
	*) packages+=("$package") ;;
	esac
done <<<"$listing"

go test "${packages[@]}" "$@"
