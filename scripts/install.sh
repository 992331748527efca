#!/usr/bin/env bash
# Installs those of the named tools that are missing, saying so first.
#
#   scripts/install.sh rabbitmq mariadb mongodb cc curl pika rsyslog shellcheck promtool
set -euo pipefail

here=$(cd "$(dirname "$0")" && pwd)
python_folder="${XDG_CACHE_HOME:-$HOME/.cache}/beds/python"
PATH="$PATH:/usr/sbin:/opt/homebrew/bin:/opt/homebrew/sbin:/usr/local/sbin"

fail() {
	echo "$*" >&2
	exit 1
}

have() {
	command -v "$1" >/dev/null
}

present() {
	case $1 in
	rabbitmq) have /usr/lib/rabbitmq/bin/rabbitmq-server || have rabbitmq-server ;;
	mariadb) have mariadbd && have mariadb-install-db ;;
	# The race detector needs the C headers as well as the compiler.
	cc) echo '#include <stdlib.h>' | "${CC:-cc}" -E - >/dev/null 2>&1 ;;
	rsyslog) have rsyslogd && { ! have dpkg-query || dpkg-query -L rsyslog-openssl 2>/dev/null | grep lmnsd_ossl >/dev/null; } ;;
	curl | shellcheck | promtool | git | mmdebstrap) have "$1" ;;
	percona-toolkit) have pt-archiver ;;
	chromium) have chromium || have chromium-browser || have google-chrome || [ -d "/Applications/Google Chrome.app" ] ;;
	systemd) [ "$(uname -s)" != Linux ] || have systemd-analyze ;;
	pika)
		/usr/bin/python3 -c 'import pika' 2>/dev/null ||
			PYTHONPATH="$python_folder" python3 -c 'import pika' 2>/dev/null
		;;
	*) fail "install.sh: unknown tool \"$1\"" ;;
	esac
}

install_with_apt() {
	local packages=() tool
	for tool in "$@"; do
		case $tool in
		rabbitmq | mariadb) packages+=("$tool-server") ;;
		cc) packages+=(gcc libc6-dev) ;;
		pika) packages+=(python3-pika) ;;
		# Later releases have split it from the server.
		promtool) if apt-cache show promtool 2>/dev/null | grep ^Version >/dev/null; then packages+=(promtool); else packages+=(prometheus); fi ;;
		rsyslog) packages+=(rsyslog rsyslog-openssl) ;;
		*) packages+=("$tool") ;;
		esac
	done

	if [ "$(id -u)" -eq 0 ]; then
		echo "Installing with apt-get: ${packages[*]}"
		"$here/apt-install.sh" "${packages[@]}"
	elif have sudo; then
		echo "Installing with sudo apt-get: ${packages[*]}"
		sudo "$here/apt-install.sh" "${packages[@]}"
	else
		fail "There is no sudo here. As root, run: $here/apt-install.sh ${packages[*]}"
	fi
}

# Homebrew starts no service unless asked to.
install_with_homebrew() {
	local tool
	have brew || fail "Missing: $*. Install Homebrew (https://brew.sh) and try again."
	echo "Installing with Homebrew: $*"
	for tool in "$@"; do
		case $tool in
		cc) fail 'The race detector needs a C compiler: run "xcode-select --install" and try again.' ;;
		pika)
			have python3 || brew install python
			echo "Installing pika with pip into $python_folder"
			python3 -m pip install --quiet --target "$python_folder" pika
			;;
		chromium) brew install --cask google-chrome ;;
		promtool) brew install prometheus ;;
		*) brew install "$tool" ;;
		esac
	done
}

missing=()
for tool in "$@"; do
	case $tool in
	mongodb) "$here/install-mongodb.sh" mongod ;;
	mongodb-tools) "$here/install-mongodb.sh" mongod mongos mongodump mongorestore ;;
	*) present "$tool" || missing+=("$tool") ;;
	esac
done
[ ${#missing[@]} -gt 0 ] || exit 0

if [ "$(uname -s)" = Darwin ]; then
	install_with_homebrew "${missing[@]}"
elif have apt-get; then
	install_with_apt "${missing[@]}"
else
	fail "Missing: ${missing[*]}. Only Debian, Ubuntu and macOS are set up automatically: install them with this system's package manager and try again."
fi

for tool in "${missing[@]}"; do
	present "$tool" || fail "$tool is still missing after the install."
done
