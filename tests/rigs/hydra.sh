#!/bin/bash
# Ory Hydra on 127.0.0.1, with its database in memory and JWTs for access tokens.
#
#   hydra.sh install                  build it with Go
#   hydra.sh serve PORT ADMIN_PORT    run it in a scratch working directory, until stdin closes
#
# Hydra has no pages of its own. It sends the browser to /login and /consent on the admin port, where
# nothing answers: the test reads the challenge from that URL, and accepts it through the admin API.
set -euo pipefail
source "$(dirname "$0")/common.sh"

version=2.3.0
home=$cache/hydra-$version

install() {
    {
        go mod init rig &&
            # Go ignores the replacement in Hydra's own go.mod, and Hydra does not compile without it.
            go mod edit -replace \
                github.com/gobuffalo/pop/v6=github.com/ory/pop/v6@v6.2.1-0.20241121111754-e5dfc0f3344b &&
            go get -tool "github.com/ory/hydra/v2@v$version" &&
            # Unoptimised SQLite compiles in a fraction of the time.
            CGO_CFLAGS=-O0 go build -mod=mod -tags sqlite,json1 -ldflags=-w -o hydra github.com/ory/hydra/v2
    } >build.log 2>&1 || { tail -n 30 build.log >&2; return 1; }
}

serve() {
    local port=$1 admin_port=$2

    require_installed "$home"
    export DSN=memory SECRETS_SYSTEM=a-system-secret-for-the-rig LOG_LEVEL=error
    export SERVE_PUBLIC_HOST=127.0.0.1 SERVE_PUBLIC_PORT=$port
    export SERVE_ADMIN_HOST=127.0.0.1 SERVE_ADMIN_PORT=$admin_port
    export URLS_SELF_ISSUER=http://127.0.0.1:$port
    export URLS_LOGIN=http://127.0.0.1:$admin_port/login URLS_CONSENT=http://127.0.0.1:$admin_port/consent
    export STRATEGIES_ACCESS_TOKEN=jwt TTL_ACCESS_TOKEN=300s

    serve_until_input_ends "$home/hydra" serve all --dev --sqa-opt-out
}

case ${1-} in
install) install_once "$home" install ;;
serve) serve "$2" "$3" ;;
*)
    echo "usage: hydra.sh install | serve PORT ADMIN_PORT" >&2
    exit 2
    ;;
esac
