# shellcheck shell=bash
# What the check-* scripts share. Each needs Linux and root. It prepares files in
# $work, then runs itself again where there is no network but
# loopback and where its mounts and processes end with it.
set -euo pipefail
umask 022
script=$(realpath "$0")
root=${script%/scripts/*}
cd "$root"

# The repository's ROAs, sorted, and so the table that every check expects.
roas='64496 192.0.2.0/24 24
64497 198.51.100.0/24 28
64498 2001:db8::/32 48'

fail() {
	echo "FAIL: $*" >&2
	[[ ! -s $work/log ]] || tail -n 30 "$work/log" >&2
	exit 1
}

pass() { echo "ok: $*"; }

# main runs the script's own `prepare`, and then its `check` in isolation.
main() {
	if [[ ${1:-} == --isolated ]]; then
		work=$2
		ip link set lo up
		check
		return
	fi
	work=$(mktemp -d)
	trap 'rm -rf "$work"' EXIT
	chmod 755 "$work"
	((EUID == 0)) || fail "$0 needs root, to make namespaces"
	go run ./scripts/mirror "$work/mirror" <<<"$roas"
	chmod -R a+rX "$work/mirror"
	prepare "$@"
	unshare --net --mount --pid --fork --mount-proc --kill-child bash "$script" --isolated "$work"
}

# eventually repeats a command until it succeeds, for a minute at most.
eventually() {
	local deadline=$((SECONDS + 60))
	until "$@" >"$work/last" 2>&1; do
		((SECONDS < deadline)) || fail "$*: $(<"$work/last")"
		sleep 0.2
	done
}

# start runs a server in the background, with its output in $work/log.
start() {
	"$@" >"$work/log" 2>&1 &
	server=$!
}

stop() {
	kill "$server"
	wait "$server" || fail "the server ended with status $?"
}

# serves checks the table at the address $1, as the roa-rtr command in the other arguments dumps it.
serves() {
	"${@:2}" dump "$1" --format csv --timeout 10s |
		awk -F, 'NR > 1 { print substr($1, 3), $2, $3 }' | sort | diff - <(echo "$roas")
}
