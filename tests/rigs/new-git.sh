#!/bin/bash
# Builds Debian 13's git in DIR. Debian 12's is too old to send a Bearer token, and the tests run both.
#
#   tests/rigs/new-git.sh DIR
#
# It needs a C compiler, make, xz and the headers of libcurl and zlib, which tests/run installs.
set -euo pipefail

prefix=$(realpath -m "$1")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

# A source list of its own leaves the system's alone, and needs no root.
# shellcheck disable=SC2016
mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Origin: Debian' 'Label: Debian' | sed -n 1p)
keys=/usr/share/keyrings/debian-archive-keyring.gpg
echo "deb-src [signed-by=$keys] ${mirror:-http://deb.debian.org/debian} trixie main" >sources.list
mkdir -p lists/partial

apt=(
    apt-get -qq -o Acquire::Retries=3 -o APT::Sandbox::User="$(id -un)"
    -o Dir::Etc::SourceList="$work/sources.list" -o Dir::Etc::SourceParts=-
    -o Dir::State::Lists="$work/lists" -o Dir::Cache="$work"
)
"${apt[@]}" update
"${apt[@]}" source --download-only git
tar -xf git_*.orig.tar.xz --strip-components=1

make --silent --jobs="$(nproc)" prefix="$prefix" CFLAGS=-O0 \
    NO_EXPAT=1 NO_GETTEXT=1 NO_OPENSSL=1 NO_PERL=1 NO_TCLTK=1 install
