#!/bin/bash
# moto, a stand-in for AWS, on 127.0.0.1, and boto3 to call it with.
#
#   moto.sh install            fetch both with pip
#   moto.sh serve PORT         run moto until stdin closes
#   moto.sh python ARGUMENT... run Python with boto3
set -euo pipefail
rigs=$(cd "$(dirname "$0")" && pwd)
source "$rigs/common.sh"

version=5.2.7
home=$cache/moto-$version-$(python3 -c 'import sys; print(sys.implementation.cache_tag)')

# Without this, boto3 looks for credentials at the cloud's metadata address.
export AWS_EC2_METADATA_DISABLED=true
export PYTHONPATH=$home PYTHONDONTWRITEBYTECODE=1

install() {
    PIP_ROOT_USER_ACTION=ignore python3 -m pip install --quiet --disable-pip-version-check \
        --no-warn-conflicts --target . "moto==$version" 'flask==3.*' 'flask-cors==6.*'
}

case ${1-} in
install) install_once "$home" install ;;
serve) require_installed "$home" && serve_until_input_ends python3 -m moto.server -H 127.0.0.1 -p "$2" ;;
python) require_installed "$home" && exec python3 "${@:2}" ;;
*)
    echo "usage: moto.sh install | serve PORT | python ARGUMENT..." >&2
    exit 2
    ;;
esac
