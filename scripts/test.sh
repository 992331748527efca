#!/usr/bin/env bash
# Runs the tests, with -race wherever FerretDB is not linked: instrumenting it takes minutes, and
# none of it is ours. The servers are those that the environment names.
#
#   scripts/test.sh "PACKAGES" [GO-TEST-FLAG...]
#
# Tests that need a real MongoDB have the build tag mongod. Without one they are left out, and named.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
read -ra patterns <<<"$1"
shift

# test_files lists the test files that a build tag gives.
# shellcheck disable=SC2016 # $ belongs to the Go template.
test_files() {
	go list -e -tags "$1" -f '{{range .TestGoFiles}}{{$.Dir}}/{{.}}{{"\n"}}{{end}}{{range .XTestGoFiles}}{{$.Dir}}/{{.}}{{"\n"}}{{end}}' "${patterns[@]}" | sort
}

name_tests_left_out() {
	local file names
	names=$(comm -13 <(test_files "") <(test_files mongod) | while read -r file; do
		sed -n 's/^func \(Test[A-Za-z0-9_]*\)(t .*/\1/p' "$file" | while read -r name; do
			echo "  ${file#"$PWD"/}: $name"
		done
	done)
	if [ -n "$names" ]; then
		printf '\nWARNING: these tests need a real mongod, and were NOT RUN:\n%s\n' "$names" >&2
		echo "WARNING: the others ran on FerretDB. See docs/contributing.md, under MongoDB." >&2
	fi
}

tags=""
if [ "${BEDS_MONGODB_ENGINE:-}" != ferretdb ] && "$here/mongodb-path.sh" mongod >/dev/null; then
	tags=mongod
elif [ "${BEDS_MONGODB_ENGINE:-}" = mongod ]; then
	echo "BEDS_MONGODB_ENGINE asks for mongod, which is not installed." >&2
	exit 1
fi

raced=() plain=() status=0
# In reverse, so that the long ones under test/ start first and no core idles at the end.
listing=$(go list -tags "$tags" -f '{{if or .TestGoFiles .XTestGoFiles}}{{.ImportPath}} {{join .Deps " "}}{{end}}' "${patterns[@]}" | sort -r)
while read -r package dependencies; do
	case $dependencies in
	*FerretDB*) plain+=("$package") ;;
	*) raced+=("$package") ;;
	esac
done <<<"$listing"

# The race detector needs cgo. The binaries that tests build do without, and so come from the cache.
[ ${#raced[@]} -eq 0 ] || CGO_ENABLED=1 go test -tags "$tags" -race -count=1 -exec "env CGO_ENABLED=0" "${raced[@]}" "$@" || status=$?
[ ${#plain[@]} -eq 0 ] || go test -tags "$tags" -count=1 "${plain[@]}" "$@" || status=$?
# Last, where the reader looks for the result.
[ -n "$tags" ] || name_tests_left_out
exit $status
