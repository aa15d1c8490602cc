"""Linux and macOS."""

import os
import pwd
import socket
import struct
import sys
import time
from pathlib import Path

from authd._errors import AuthdError, Reason

_CONNECT_SECONDS = 10
_FULL_BACKLOG_PAUSE_SECONDS = 0.005

# What Linux reports for every user that has no id in the caller's user namespace.
_OVERFLOW_UID = 65534

if sys.platform == "darwin":
    _STATE_UNDER_HOME = "Library/Application Support/authd"
    _MAX_SOCKET_PATH_BYTES = 103
    # SOL_LOCAL and LOCAL_PEERCRED give a `struct xucred`: a version, the uid, and the groups.
    _PEER_OPTION = (0, 1)
    _PEER_CREDENTIALS = struct.Struct("IIh16I")
else:
    _STATE_UNDER_HOME = ".local/state/authd"
    _MAX_SOCKET_PATH_BYTES = 107
    # This gives a `struct ucred`: the pid, the uid and the gid.
    _PEER_OPTION = (socket.SOL_SOCKET, socket.SO_PEERCRED)
    _PEER_CREDENTIALS = struct.Struct("iII")


def default_home() -> Path:
    """The daemon's directory when `AUTHD_HOME` is not set."""
    home = Path(os.environ.get("HOME", ""))
    if not home.is_absolute():
        home = _home_in_user_database()

    # Container runtimes set HOME=/ for a user they do not know.
    if home.parent == home or not os.path.isdir(home):  # noqa: PTH112 (`Path.is_dir` can raise)
        return Path(f"/tmp/authd-{os.geteuid()}")
    return home / _STATE_UNDER_HOME


def connect(path: Path) -> socket.socket | None:
    """Connects to a socket that this user listens on, or gives `None` if nobody listens."""
    _check_length(path)

    connection = socket.socket(socket.AF_UNIX)
    try:
        _connect_patiently(connection, path)
        check_owner(_peer_uid(connection), os.geteuid())
    except (FileNotFoundError, ConnectionRefusedError, ConnectionResetError):
        connection.close()
        return None
    except OSError as cause:
        connection.close()
        raise AuthdError(
            Reason.DAEMON_UNREACHABLE,
            f"cannot use the socket {path}: {cause}",
            "check that AUTHD_SOCK or AUTHD_HOME leads to a working daemon of your own",
        ) from None
    return connection


def check_owner(peer: int, own: int, uid_map: Path = Path("/proc/self/uid_map")) -> None:
    """Raises `OSError` unless the listener is known to be this user."""
    if peer != own:
        raise OSError(f"it belongs to another user (uid {peer}, and yours is {own})")

    if peer == _OVERFLOW_UID and not _is_every_user_mapped(uid_map):
        raise OSError(f"in a user namespace, uid {peer} could be any other user")


def _is_every_user_mapped(uid_map: Path) -> bool:
    try:
        return uid_map.read_text().split() == ["0", "0", "4294967295"]
    except OSError:
        return sys.platform == "darwin"


def _peer_uid(connection: socket.socket) -> int:
    credentials = connection.getsockopt(*_PEER_OPTION, _PEER_CREDENTIALS.size)
    return int(_PEER_CREDENTIALS.unpack(credentials)[1])


def _check_length(path: Path) -> None:
    length = len(os.fsencode(path))
    if length > _MAX_SOCKET_PATH_BYTES:
        raise AuthdError(
            Reason.CONFIG,
            f"the socket path is too long ({length} bytes, "
            f"and this system allows {_MAX_SOCKET_PATH_BYTES}): {path}",
            "use a shorter path, such as with AUTHD_HOME",
        )


def _connect_patiently(connection: socket.socket, path: Path) -> None:
    """Waits while the listener's backlog is full."""
    connection.settimeout(_CONNECT_SECONDS)
    deadline = time.monotonic() + _CONNECT_SECONDS

    while time.monotonic() < deadline:
        try:
            connection.connect(os.fspath(path))
        except BlockingIOError:
            time.sleep(_FULL_BACKLOG_PAUSE_SECONDS)
        else:
            return

    raise TimeoutError("timed out")


def _home_in_user_database() -> Path:
    try:
        return Path("/", pwd.getpwuid(os.geteuid()).pw_dir)
    except KeyError:
        return Path("/")
