"""The `AUTHD_*` variables that select a token or stand in for one."""

import os
from pathlib import Path

from authd._errors import AuthdError, Reason
from authd._token import Token, fits_a_header, token_from_reply
from authd.v1 import authd_pb2

MAX_TOKEN_BYTES = 64 * 1024

# Strongest first.
_CREDENTIAL_VARIABLES = {
    "AUTHD_TOKEN": authd_pb2.TOKEN_KIND_BEARER,
    "AUTHD_API_KEY": authd_pb2.TOKEN_KIND_API_KEY,
}


def variable(name: str) -> str:
    """A variable's value, trimmed. It is empty if the variable is unset or blank."""
    return _valid_text(os.environ.get(name, "")).strip()


def ambient() -> authd_pb2.Ambient:
    """The selection variables and the working directory, which the daemon cannot see itself."""
    return authd_pb2.Ambient(
        provider=variable("AUTHD_PROVIDER"),
        org=variable("AUTHD_ORG"),
        workspace=variable("AUTHD_WORKSPACE"),
        audience=variable("AUTHD_AUDIENCE"),
        profile=variable("AUTHD_PROFILE"),
        directory=_working_directory(),
    )


def given_token(selection: authd_pb2.Selection) -> Token | None:
    """The credential that stands in for the daemon, if a variable holds one."""
    for name, kind in _CREDENTIAL_VARIABLES.items():
        value = variable(name)
        # A token that `auth-client exec` exported is the command's own, and answers no request.
        if not value or fingerprint(value) == variable("AUTHD_EXPORTED"):
            continue

        reply = authd_pb2.Token(
            token=_bare_credential(name, value),
            kind=kind,
            org=selection.org or selection.ambient.org,
            workspace=selection.workspace or selection.ambient.workspace,
        )
        return token_from_reply(reply)

    return None


def fingerprint(token: str) -> str:
    """FNV-1a, as `auth-client` puts it in `AUTHD_EXPORTED`. It protects nothing."""
    state = 0xCBF29CE484222325
    for byte in token.encode():
        state = (state ^ byte) * 0x100000001B3 % 2**64
    return f"{state:016x}"


def _bare_credential(name: str, value: str) -> str:
    token = value.lstrip("\ufeff").strip()
    first_word, _, rest = token.partition(" ")
    if first_word.lower() == "bearer":
        token = rest.lstrip()

    if not token:
        fault = "holds no credential"
    elif not fits_a_header(token):
        fault = "holds a line break or another character that is not printable ASCII"
    elif len(token) > MAX_TOKEN_BYTES:
        fault = f"is longer than the limit of {MAX_TOKEN_BYTES} bytes"
    else:
        return token
    raise AuthdError(Reason.USAGE, f"{name} {fault}", "set it to the credential alone")


def _working_directory() -> str:
    try:
        return _valid_text(str(Path.cwd()))
    except OSError:
        return ""


def _valid_text(text: str) -> str:
    """Replaces the bytes of a name that are not UTF-8, which a message cannot carry."""
    return os.fsencode(text).decode(errors="replace")
