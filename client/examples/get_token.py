"""Prints a token for an audience: `python3 get_token.py AUDIENCE`.

Needs `pip install grpcio grpcio-tools`, and a running daemon.
"""

import os
import sys
from pathlib import Path

import grpc

sys.path.append(str(Path(__file__).resolve().parents[2] / "proto"))
messages, services = grpc.protos_and_services("authd/v1/authd.proto")


def socket_path() -> Path:
    default = "Library/Application Support/authd" if sys.platform == "darwin" else ".local/state/authd"
    home = Path(os.environ.get("AUTHD_HOME") or Path.home() / default)
    return Path(os.environ.get("AUTHD_SOCK") or home / "authd.sock")


def get_token(audience: str) -> str:
    path = socket_path()
    # grpcio cannot ask who listens, so the socket's owner has to do.
    if not path.exists() or path.stat().st_uid != os.geteuid():
        sys.exit(f"{path} is not a socket of yours; run `auth-client daemon start`")
    # Without this option grpcio sends the path as the authority, which is not valid HTTP/2.
    options = [("grpc.default_authority", "localhost")]
    with grpc.insecure_channel(f"unix:{path}", options) as channel:
        request = messages.GetTokenRequest(selection=messages.Selection(audience=audience))
        return services.AuthdStub(channel).GetToken(request, timeout=300).token


if __name__ == "__main__":
    try:
        print(get_token(sys.argv[1] if len(sys.argv) > 1 else ""))
    except grpc.RpcError as error:
        reason = dict(error.trailing_metadata() or ()).get("authd-reason", error.code().name)
        sys.exit(f"{reason}: {error.details()}")
