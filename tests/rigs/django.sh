#!/bin/bash
# django-oauth-toolkit on 127.0.0.1. django_site.py has its users and clients.
#
#   django.sh install       fetch it with pip
#   django.sh serve PORT    run it in a scratch working directory, until stdin closes
set -euo pipefail
rigs=$(cd "$(dirname "$0")" && pwd)
source "$rigs/common.sh"

version=3.4.2
home=$cache/django-oauth-toolkit-$version-$(python3 -c 'import sys; print(sys.implementation.cache_tag)')

install() {
    PIP_ROOT_USER_ACTION=ignore python3 -m pip install --quiet --disable-pip-version-check \
        --target . "django-oauth-toolkit==$version" 'Django==5.2.*'
}

serve() {
    require_installed "$home"
    export PYTHONPATH=$home PYTHONDONTWRITEBYTECODE=1

    serve_until_input_ends python3 "$rigs/django_site.py" "$1"
}

case ${1-} in
install) install_once "$home" install ;;
serve) serve "$2" ;;
*)
    echo "usage: django.sh install | serve PORT" >&2
    exit 2
    ;;
esac
