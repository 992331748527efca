#!/usr/bin/env bash
# Builds release archives, and a SHA256SUMS of them.
#
#   scripts/dist.sh VERSION FOLDER [OS/ARCH...]
set -euo pipefail

if [ $# -lt 2 ] || [[ ! $1 =~ ^[A-Za-z0-9][A-Za-z0-9._+-]*$ ]]; then
	echo "Usage: $0 VERSION FOLDER [OS/ARCH...], where VERSION is letters, digits, or any of . _ + -" >&2
	exit 1
fi
version=$1
mkdir -p "$2"
folder=$(cd "$2" && pwd)
shift 2
[ $# -gt 0 ] || set -- linux/amd64 linux/arm64 darwin/amd64 darwin/arm64
cd "$(dirname "$0")/.."

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
umask 022

owner=(--uid 0 --gid 0)
[[ $(tar --version) != *GNU* ]] || owner=(--owner 0 --group 0)
checksum=(shasum -a 256)
! command -v sha256sum >/dev/null || checksum=(sha256sum)

archives=()
for platform in "$@"; do
	name=beds_${version}_${platform/\//_}
	echo "Building $name"
	GOWORK=off CGO_ENABLED=0 GOOS=${platform%/*} GOARCH=${platform#*/} go build -trimpath -buildvcs=false \
		-ldflags "-s -w -X github.com/beds-go/beds/internal/base/version.Version=$version" -o "$work/$name/bin/" ./cmd/...
	# Files by name, since an operator's secrets may lie beside them.
	tar -cf - configs/{beds,env_dev,env_qa,env_prod}.toml configs/templates/{Notes,Orders}.toml \
		deploy/*.sh deploy/systemd/*.service docs/*.md docs/images/*.png | tar -xf - -C "$work/$name"
	for optional in README.md LICENSE; do
		[ ! -e "$optional" ] || cp "$optional" "$work/$name"
	done
	chmod -R a+rX "$work/$name"
	COPYFILE_DISABLE=1 tar "${owner[@]}" -czf "$folder/$name.tar.gz" -C "$work" "$name"
	archives+=("$name.tar.gz")
done

cd "$folder"
"${checksum[@]}" "${archives[@]}" | tee SHA256SUMS
