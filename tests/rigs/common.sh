# shellcheck shell=bash
# What the rigs that install into the user's cache share.

# Where the servers are installed. Every checkout of this user shares it.
cache=${AUTHD_TEST_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/authd-tests}

# install_once DIR FUNCTION: runs FUNCTION in an empty DIR, unless that has succeeded before.
install_once() (
    local dir=$1 install=$2

    mkdir -p "$cache"
    exec 9>"$dir.lock"
    flock 9
    [[ -e $dir/.installed ]] && return

    echo "installing $dir" >&2
    rm -rf "$dir"
    mkdir "$dir"
    cd "$dir"
    "$install" 9>&-
    touch .installed
)

# require_installed DIR
require_installed() {
    [[ -e $1/.installed ]] && return
    echo "$1 is missing; run tests/run --install-only" >&2
    exit 1
}

# serve_until_input_ends COMMAND...: runs a server in the working directory. When stdin closes, as it
# does however the test process ends, the server is killed and the directory is removed.
serve_until_input_ends() {
    local dir=$PWD

    # In a process group of its own, since Keycloak's launcher stays on as the server's parent.
    set -m
    "$@" </dev/null >&2 &
    local server=$!
    set +m

    # shellcheck disable=SC2064
    trap "kill -KILL -- -$server 2>/dev/null || true; wait $server 2>/dev/null || true; rm -rf '$dir'" EXIT
    trap exit HUP INT TERM PIPE

    # A status above 128 is a second without input.
    local status
    while kill -0 "$server" 2>/dev/null; do
        status=0
        read -r -t 1 || status=$?
        ((status == 0 || status > 128)) || break
    done
}
