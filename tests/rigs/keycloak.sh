#!/bin/bash
# Keycloak on 127.0.0.1, with its database in memory and the administrator admin/admin.
#
#   keycloak.sh install       fetch it with Maven
#   keycloak.sh serve PORT    run it in a scratch working directory, until stdin closes
set -euo pipefail
source "$(dirname "$0")/common.sh"

version=26.7.3
home=$cache/keycloak-$version

install() {
    mvn --quiet --batch-mode dependency:copy -DoutputDirectory=. \
        -Dartifact="org.keycloak:keycloak-quarkus-dist:$version:tar.gz"
    tar --extract --gzip --strip-components=1 --file "keycloak-quarkus-dist-$version.tar.gz"
    rm "keycloak-quarkus-dist-$version.tar.gz"

    # Built ahead, so that a start changes no program file and several can run at once.
    JAVA_OPTS_APPEND=-XX:TieredStopAtLevel=1 bin/kc.sh build --db=dev-mem >build.log 2>&1 ||
        { cat build.log >&2; return 1; }
}

serve() {
    require_installed "$home"
    export KC_BOOTSTRAP_ADMIN_USERNAME=admin KC_BOOTSTRAP_ADMIN_PASSWORD=admin
    # It runs for minutes, so the optimising compiler would cost more than it saves.
    export JAVA_OPTS_APPEND="-XX:TieredStopAtLevel=1 -XX:-UseG1GC -XX:+UseSerialGC -Djava.io.tmpdir=$PWD"
    export JAVA_OPTS_KC_HEAP="-Xms256m -Xmx1g"

    serve_until_input_ends "$home/bin/kc.sh" start --optimized --cache=local --log-level=warn \
        --http-enabled=true --http-host=127.0.0.1 --http-port="$1" --hostname-strict=false
}

case ${1-} in
install) install_once "$home" install ;;
serve) serve "$2" ;;
*)
    echo "usage: keycloak.sh install | serve PORT" >&2
    exit 2
    ;;
esac
