#!/usr/bin/env bash
# Prints the path of one of MongoDB's programs, or exits with 1 if it is not installed.
# It searches the same places as internal/devstack/mongobin.
#
#   scripts/mongodb-path.sh mongod
set -euo pipefail

cache="${XDG_CACHE_HOME:-$HOME/.cache}/beds/mongodb-8.0"
keg=opt/mongodb-community@8.0/bin

if [ -e "$cache/.complete" ]; then
	PATH="$PATH:$cache/bin"
fi
PATH="$PATH:${HOMEBREW_PREFIX:-/opt/homebrew}/$keg:${HOMEBREW_PREFIX:-/usr/local}/$keg"
command -v "$1"
