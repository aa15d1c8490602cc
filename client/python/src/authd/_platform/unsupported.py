"""Windows and other systems, where only `AUTHD_TOKEN` and `AUTHD_API_KEY` give a token."""

import socket
import sys
from pathlib import Path

from authd._errors import AuthdError, Reason


def default_home() -> Path:
    """Any path will do, since nothing connects to it."""
    return Path()


def connect(path: Path) -> socket.socket | None:
    """Always fails."""
    raise AuthdError(
        Reason.DAEMON_UNREACHABLE,
        f"the Python library cannot reach the daemon on {sys.platform}",
        "run `auth-client token` from your program, or set AUTHD_TOKEN",
    )
