# Shared by the scripts in this directory, which source it from the root of the checkout.
# shellcheck shell=bash disable=SC2034

installed=$PWD/target/test-tools/libraries
npm_flags=(--ignore-scripts --no-audit --no-fund --loglevel=error)

export GOFLAGS=-buildvcs=false GOWORK=off

quiet_pip() {
    PIP_ROOT_USER_ACTION=ignore python3 -m pip --quiet --disable-pip-version-check "$@"
}

# Runs `FUNCTION LANGUAGE` for the languages named, or for all three, side by side. Only the output
# of one that fails is shown.
for_each_language() {
    local function=$1 languages=("${@:2}")
    ((${#languages[@]})) || languages=(python go node)

    local logs language status=0
    local -A jobs
    logs=$(mktemp -d)
    for language in "${languages[@]}"; do
        "$function" "$language" >"$logs/$language" 2>&1 &
        jobs[$language]=$!
    done

    for language in "${languages[@]}"; do
        if wait "${jobs[$language]}"; then
            echo "$0: $language: ok" >&2
        else
            cat "$logs/$language" >&2
            echo "$0: $language: failed" >&2
            status=1
        fi
    done
    rm -rf "$logs"
    return $status
}
