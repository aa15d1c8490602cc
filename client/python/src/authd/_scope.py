"""Which URLs get a token, and which token. The httpx and requests adapters share this."""

import ipaddress
from dataclasses import dataclass
from typing import Protocol, Self
from urllib.parse import urlsplit

from authd._client import Client
from authd._errors import AuthdError, Reason
from authd._request import TokenOptions, build_request
from authd._token import Token

_DEFAULT_PORTS = {"http": 80, "https": 443}


@dataclass(frozen=True)
class Origin:
    """A scheme, host and port in normal form."""

    scheme: str
    host: str
    port: int

    @classmethod
    def of(cls, url: str) -> Self | None:
        """The origin of an HTTP URL.

        A user name or a backslash before the path gives `None`: parsers disagree on the host.
        """
        try:
            parts = urlsplit(url)
            port = parts.port
        except ValueError:
            return None

        is_ambiguous = "@" in parts.netloc or "\\" in parts.netloc
        if parts.scheme not in _DEFAULT_PORTS or not parts.hostname or is_ambiguous:
            return None
        if port is None:
            port = _DEFAULT_PORTS[parts.scheme]
        return cls(parts.scheme, parts.hostname, port)

    def is_secure(self) -> bool:
        """Whether a token may go there: over HTTPS, or to loopback."""
        if self.scheme == "https" or self.host == "localhost":
            return True
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return False


class Scope(Protocol):
    """Gives each URL its token."""

    def token_for(self, url: str) -> Token | None:
        """The token for a URL, or `None` if it is to go without."""

    def replacement(self, url: str, rejected: Token) -> Token | None:
        """The token for a URL whose server refused `rejected`. It may be the same one."""


class HostRules:
    """Each URL gets the token of the host rule that covers it."""

    def __init__(self, client: Client | None) -> None:
        self._client = client or Client()

    def token_for(self, url: str) -> Token | None:
        if Origin.of(url) is None:
            return None
        credential = self._client.host_credential(without_query(url))
        return None if credential is None else credential.token

    def replacement(self, url: str, rejected: Token) -> Token | None:
        self._client.drop_host_token(without_query(url), rejected.secret)
        return self.token_for(url)


class OneOrigin:
    """The URLs of one origin get the token that the options select."""

    def __init__(self, client: Client | None, origin: str, options: TokenOptions) -> None:
        # A mistake in the options shows here, and not at the first request.
        build_request(options)
        self._client = client or Client()
        self._origin = _parse_origin(origin)
        self._options = options

    def token_for(self, url: str) -> Token | None:
        if Origin.of(url) != self._origin:
            return None
        return self._client.token(**self._options)

    def replacement(self, url: str, rejected: Token) -> Token | None:
        # Another request may have met the same refusal, and had the token renewed already.
        current = self._client.token(**self._options)
        if current.secret != rejected.secret:
            return current

        forced = self._options.copy()
        forced["force_refresh"] = True
        return self._client.token(**forced)


def next_token(scope: Scope, url: str, sent: Token | None) -> Token | None:
    """The token to try after a 401, or `None` if there is no other."""
    if sent is None:
        return scope.token_for(url)

    renewed = scope.replacement(url, sent)
    if renewed is None or renewed.secret == sent.secret:
        return None
    return renewed


def without_query(url: str) -> str:
    """What a host rule compares. A query may hold secrets, and the daemon audits refusals."""
    parts = urlsplit(url)
    return f"{parts.scheme}://{parts.netloc}{parts.path}"


def _parse_origin(text: str) -> Origin:
    origin = Origin.of(text)
    if origin is None or any(urlsplit(text.removesuffix("/"))[2:]):
        raise AuthdError(
            Reason.USAGE,
            "the origin is not valid",
            "write it as https://host[:port]; for a part of a host, use a host rule",
        )

    if not origin.is_secure():
        raise AuthdError(Reason.USAGE, f"a token for {text} would travel in clear", "use https")
    return origin
