#!/usr/bin/env bash
# Installs MongoDB and its tools, unless all the named programs are there. It says so first.
# Debian has no package of it, so it comes from conda-forge into BEDS's cache, or from Homebrew.
#
#   scripts/install-mongodb.sh mongod mongodump
#
# Where it cannot be had, this says why and succeeds, because FerretDB can stand in.
# BEDS_MONGODB_ENGINE=mongod makes that a failure, and BEDS_MONGODB_ENGINE=ferretdb installs nothing.
set -euo pipefail

here=$(cd "$(dirname "$0")" && pwd)
folder="${XDG_CACHE_HOME:-$HOME/.cache}/beds/mongodb-8.0"
lock="$folder.lock"
programs=("$@")

have() {
	command -v "$1" >/dev/null
}

installed() {
	local program
	for program in "${programs[@]}"; do
		"$here/mongodb-path.sh" "$program" >/dev/null || return 1
	done
}

give_up() {
	echo "MongoDB (${programs[*]}) could not be installed: $1." >&2
	if [ "${BEDS_MONGODB_ENGINE:-}" = mongod ]; then
		echo "This needs a real MongoDB, so FerretDB cannot stand in." >&2
		exit 1
	fi
	if ! "$here/mongodb-path.sh" mongod >/dev/null; then
		echo "The embedded FerretDB stands in for it." >&2
	fi
	exit 0
}

# Two installs at once would delete each other's files. The lock is a link that names its owner's
# process, so one that a killed install left behind can be told and taken over.
take_lock() {
	local owner told=false
	mkdir -p "$(dirname "$folder")" || give_up "the cache folder cannot be made"
	[ -w "$(dirname "$folder")" ] || give_up "$(dirname "$folder") is not writable"
	until ln -s $$ "$lock" 2>/dev/null; do
		owner=$(readlink "$lock" || true)
		if ! kill -0 "$owner" 2>/dev/null; then
			rm -f "$lock"
		elif ! $told; then
			echo "Waiting for process $owner, which is installing MongoDB and holds $lock"
			told=true
		fi
		sleep 1
	done
	trap 'rm -f "$lock"' EXIT
}

install_with_conda() {
	local manager=$1
	take_lock
	if installed; then
		return
	fi
	echo "Installing MongoDB 8.0 and its tools with $manager, from conda-forge, into $folder"
	rm -rf "$folder"
	"$manager" create --yes --quiet --prefix "$folder" --override-channels --channel conda-forge mongodb=8.0 mongo-tools ||
		give_up "$manager failed"
	"$folder/bin/mongod" --version >/dev/null || give_up "its mongod does not run on this machine"
	# Only a folder with this file counts as installed.
	touch "$folder/.complete"
}

install_with_homebrew() {
	echo "Installing with Homebrew: mongodb/brew/mongodb-community@8.0"
	brew install mongodb/brew/mongodb-community@8.0 || give_up "brew failed"
}

if [ "${BEDS_MONGODB_ENGINE:-}" = ferretdb ] || installed; then
	exit 0
fi

if [ "$(uname -s)" = Darwin ] && have brew; then
	install_with_homebrew
elif have micromamba; then
	install_with_conda micromamba
elif have mamba; then
	install_with_conda mamba
elif have conda; then
	install_with_conda conda
else
	give_up "none of micromamba, mamba and conda is on PATH"
fi
installed || give_up "a program is still missing after the install"
