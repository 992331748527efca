#!/usr/bin/env bash
# Runs a short choice of tests, to show that BEDS still does its main job on the embedded FerretDB.
# `make test-ferretdb` starts that server and runs this.
#
#   scripts/test-ferretdb.sh [GO-TEST-FLAG...]
set -euo pipefail
cd "$(dirname "$0")/.."

packages=(./test/cli ./test/system ./internal/store ./internal/devstack)

# All the tests of these files run: the store's conformance, and the proxy in front of FerretDB.
files=(
	internal/store/conformance_test.go
	internal/store/once_test.go
	internal/store/property_test.go
	internal/devstack/mongodb_test.go
)

# So do these: the README's first screen, the banner, and each node at its main job.
names=(
	TestDocs_WorkAsWritten
	TestDev_SaysWhereEverythingIs
	TestInc_SentTwiceAddsOnceWithTwoAppServers
	TestChanges_ExactlyTheCommittedOnesArePublishedAndAudited
	TestLogs_SentWhileNoAdminRunsAreStoredOnce
	TestTercero_KeepsUsersWithNoAppServer
	TestJobs
)

# go test passes when a name matches nothing, so a renamed test would drop out unseen.
for name in "${names[@]}"; do
	if ! grep -rq "^func $name(" "${packages[@]}"; then
		echo "$0 names $name, which no longer exists." >&2
		exit 1
	fi
done

in_files=$(sed -n 's/^func \(Test[A-Za-z0-9_]*\)(t .*/\1/p' "${files[@]}")
pattern=$(printf '%s\n' "${names[@]}" "$in_files" | paste -sd '|' -)
go test -count=1 -run "^($pattern)\$" "${packages[@]}" "$@"
