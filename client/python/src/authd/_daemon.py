"""Finding the daemon, and starting it."""

import os
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from authd import _platform
from authd._environment import variable
from authd._errors import AuthdError, Reason

# `auth-client` gives up by itself after 45 seconds.
_START_SECONDS = 60

_EXIT_CONFIG = 2


@dataclass(frozen=True, kw_only=True)
class Daemon:
    """Where a daemon listens, and whether this client may start it."""

    socket: Path
    is_named_outright: bool = True
    may_start: bool = False
    custom_home: Path | None = None

    @classmethod
    def from_environment(cls, *, autostart: bool) -> Self:
        """The daemon of `AUTHD_SOCK`, else of `AUTHD_HOME`, else the user's own."""
        named = os.environ.get("AUTHD_SOCK")
        if named:
            return cls(socket=Path(named))

        chosen = os.environ.get("AUTHD_HOME")
        custom_home = Path(chosen).absolute() if chosen else None
        return cls(
            socket=(custom_home or _platform.default_home()) / "authd.sock",
            is_named_outright=False,
            may_start=autostart and variable("AUTHD_NO_AUTOSTART") in ("", "0", "false"),
            custom_home=custom_home,
        )

    def start(self) -> None:
        """Runs `auth-client daemon start`, which starts one daemon however many callers ask."""
        command = [str(_find_auth_client()), "daemon", "start"]
        try:
            result = subprocess.run(
                command,
                env=self._environment(),
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                timeout=_START_SECONDS,
                check=False,
            )
        except (OSError, subprocess.TimeoutExpired) as cause:
            raise AuthdError(
                Reason.DAEMON_UNREACHABLE,
                f"cannot start the daemon: {cause}",
                "run `auth-client daemon start`",
            ) from None

        if result.returncode != 0:
            raise _start_failure(result.returncode, result.stderr.decode(errors="replace"))

    def not_running(self) -> AuthdError:
        """The error for a socket on which nobody listens."""
        remedy = "run `auth-client daemon start`"
        if self.is_named_outright:
            remedy = "start or forward the daemon that serves it, or unset AUTHD_SOCK"
        return AuthdError(
            Reason.DAEMON_UNREACHABLE, f"no daemon is running at {self.socket}", remedy
        )

    def _environment(self) -> dict[str, str]:
        """The caller's variables, made to name this daemon even if they have changed since."""
        environment = dict(os.environ)
        environment.pop("AUTHD_SOCK", None)
        environment["AUTHD_HOME"] = str(self.custom_home or "")
        return environment


def _find_auth_client() -> Path:
    """Searches `PATH`, less its relative entries: they would run a file of the current project."""
    for directory in os.get_exec_path():
        program = Path(directory, "auth-client")
        if program.is_absolute() and os.access(program, os.X_OK) and program.is_file():
            return program

    raise AuthdError(
        Reason.DAEMON_UNREACHABLE,
        "cannot start the daemon: auth-client is not on PATH",
        "install authd, or add its directory to PATH",
    )


def _start_failure(exit_code: int, output: str) -> AuthdError:
    """Passes on the `error:` and `hint:` lines of `auth-client`."""
    said = dict(line.split(": ", 1) for line in output.splitlines() if ": " in line)
    return AuthdError(
        Reason.CONFIG if exit_code == _EXIT_CONFIG else Reason.DAEMON_UNREACHABLE,
        said.get("error", f"cannot start the daemon: auth-client ended with status {exit_code}"),
        said.get("hint", "run `auth-client daemon start`"),
    )
