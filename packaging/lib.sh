# Shared by the scripts in this directory, which source it from the root of the checkout.
# shellcheck shell=bash

mkdir -p "${CARGO_TARGET_DIR:-target}"
# shellcheck disable=SC2034
target=$(cd "${CARGO_TARGET_DIR:-target}" && pwd)

say() {
    echo "${0##*/}: $*" >&2
}

die() {
    say "$@"
    exit 1
}

as_root() {
    if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

# Installs those of these Debian packages that are missing.
need_packages() {
    command -v apt-get >/dev/null || die "this needs Debian or a derivative, with the packages $*"
    local package missing=()
    for package; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    say "installing ${missing[*]}"
    as_root apt-get update -qq >&2
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends "${missing[@]}" >&2
}
