"""What a program gets."""

import enum
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NoReturn, Self

from authd._errors import AuthdError, Reason
from authd.v1 import authd_pb2

# The end of the year 9999, the last time that `datetime` can hold.
_LAST_UNIX_TIME = 253_402_300_799


class Secret:
    """Text that only `reveal()` shows. Printing or logging it gives a mask, and pickling fails."""

    __slots__ = ("_text",)

    def __init__(self, text: str) -> None:
        self._text = text

    def reveal(self) -> str:
        """The text itself."""
        return self._text

    def __repr__(self) -> str:
        return "[redacted]"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Secret) and self._text == other._text

    def __hash__(self) -> int:
        return hash(self._text)

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> NoReturn:
        raise TypeError("a Secret cannot be pickled; ask authd in the other process")


class TokenKind(enum.StrEnum):
    """How a token is sent."""

    BEARER = "bearer"
    API_KEY = "api-key"


@dataclass(frozen=True, kw_only=True)
class Token:
    """An access token, ID token or API key, and what the request resolved to."""

    secret: Secret
    kind: TokenKind
    expires_at: datetime | None
    provider: str | None
    profile: str | None
    org: str | None
    workspace: str | None
    audience: str | None
    resource: str | None
    scopes: tuple[str, ...]
    audiences: tuple[str, ...]
    """Every audience that the token names. An opaque token names none."""
    confirmed: tuple[str, ...]
    """Which of `org`, `audience` and `scope` the token's own claims bear out."""
    org_id: str | None
    """The id behind `org`, where the provider's config says to resolve slugs."""
    workspace_id: str | None
    """The id behind `workspace`, likewise."""

    def header(self) -> tuple[str, Secret]:
        """The name and value of the HTTP header that carries it."""
        if self.kind is TokenKind.API_KEY:
            return "X-API-Key", self.secret
        return "Authorization", Secret(f"Bearer {self.secret.reveal()}")


@dataclass(frozen=True, kw_only=True)
class HostCredential:
    """What a host rule gives for a URL. `username` is for protocols that need one."""

    username: str
    token: Token


def token_from_reply(reply: authd_pb2.Token) -> Token:
    """Checks and converts a reply. Behind a forwarded socket it is another machine's word."""
    if not fits_a_header(reply.token):
        raise AuthdError(
            Reason.INVALID_TOKEN,
            "the daemon sent a token that is empty or is not printable ASCII",
            "run `auth-client doctor`",
        )

    expires_at = None
    if reply.expires_at > 0:
        expires_at = datetime.fromtimestamp(min(reply.expires_at, _LAST_UNIX_TIME), UTC)

    is_api_key = reply.kind == authd_pb2.TOKEN_KIND_API_KEY
    return Token(
        secret=Secret(reply.token),
        kind=TokenKind.API_KEY if is_api_key else TokenKind.BEARER,
        expires_at=expires_at,
        provider=reply.provider or None,
        profile=reply.profile or None,
        org=reply.org or None,
        workspace=reply.workspace or None,
        audience=reply.audience or None,
        resource=reply.resource or None,
        scopes=tuple(reply.scopes),
        audiences=tuple(reply.audiences),
        confirmed=tuple(reply.confirmed),
        org_id=reply.org_id or None,
        workspace_id=reply.workspace_id or None,
    )


def fits_a_header(text: str) -> bool:
    """Whether it is printable ASCII. An HTTP client would quote anything else in its error."""
    return text != "" and text.isascii() and text.isprintable()
