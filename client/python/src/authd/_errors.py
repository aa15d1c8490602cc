"""The one error type."""

import enum
import re

_DISRUPTIVE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


class Reason(enum.StrEnum):
    """Why a call failed. The proto describes each. One that is newer than this list is `OTHER`."""

    OTHER = "OTHER"
    USAGE = "USAGE"
    CONFIG = "CONFIG"
    LOGIN_REQUIRED = "LOGIN_REQUIRED"
    DENIED = "DENIED"
    INVALID_TOKEN = "INVALID_TOKEN"
    PROVIDER_UNAVAILABLE = "PROVIDER_UNAVAILABLE"
    REFRESH_OUTCOME_UNKNOWN = "REFRESH_OUTCOME_UNKNOWN"
    KEYRING_LOCKED = "KEYRING_LOCKED"
    STORE_UNAVAILABLE = "STORE_UNAVAILABLE"
    AGENT_LOCKED = "AGENT_LOCKED"
    DAEMON_UNREACHABLE = "DAEMON_UNREACHABLE"
    NO_HOST_RULE = "NO_HOST_RULE"
    SECRET_REQUIRED = "SECRET_REQUIRED"
    LIFETIME_TOO_SHORT = "LIFETIME_TOO_SHORT"
    LIMIT_EXCEEDED = "LIMIT_EXCEEDED"


class AuthdError(Exception):
    """A failure. Act on `reason`, and show `message` and `remedy`; `str()` gives those two.

    It never holds a secret or a control character.
    """

    def __init__(self, reason: Reason, message: str, remedy: str | None = None) -> None:
        self.reason = reason
        self.message = printable(message)
        self.remedy = printable(remedy) if remedy else None
        super().__init__(self.reason, self.message, self.remedy)

    def __str__(self) -> str:
        return f"{self.message}; {self.remedy}" if self.remedy else self.message


def printable(text: str) -> str:
    """Replaces whatever could move a cursor, split a line or reorder text."""
    return _DISRUPTIVE.sub("\ufffd", text)
