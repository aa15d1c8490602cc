"""What a program asks for."""

import math
from collections.abc import Sequence
from datetime import timedelta
from typing import TypedDict

from authd._errors import AuthdError, Reason
from authd.v1 import authd_pb2

_MAX_TTL_SECONDS = 2**32 - 1


class TokenOptions(TypedDict, total=False):
    """Which token is wanted. What is absent or `None` comes from the environment, then the config.

    A blank value is refused, so that an empty variable of yours cannot yield a broader token.
    """

    profile: str | None
    provider: str | None
    org: str | None
    workspace: str | None
    audience: str | None
    resource: str | None
    scopes: Sequence[str] | None
    min_ttl: timedelta | None
    force_refresh: bool
    id_token: bool


def build_request(options: TokenOptions) -> authd_pb2.GetTokenRequest:
    """Checks the options, and puts them in the daemon's terms."""
    known = TokenOptions.__optional_keys__
    unknown = sorted(options.keys() - known)
    if unknown:
        raise AuthdError(
            Reason.USAGE, f"`{unknown[0]}` is not an option", f"use {', '.join(sorted(known))}"
        )

    selection = authd_pb2.Selection(
        profile=_optional("profile", options.get("profile")),
        provider=_optional("provider", options.get("provider")),
        org=_optional("org", options.get("org")),
        workspace=_optional("workspace", options.get("workspace")),
        audience=_optional("audience", options.get("audience")),
        resource=_optional("resource", options.get("resource")),
        scopes=_scopes(options.get("scopes")),
    )
    return authd_pb2.GetTokenRequest(
        selection=selection,
        min_ttl_seconds=_seconds(options.get("min_ttl")),
        force_refresh=options.get("force_refresh", False),
        id_token=options.get("id_token", False),
    )


def valid_text(name: str, value: str) -> str:
    """Refuses what a message cannot carry, such as an argument whose bytes were not UTF-8."""
    try:
        value.encode()
    except UnicodeEncodeError:
        raise AuthdError(Reason.USAGE, f"the {name} is not UTF-8", "give it as UTF-8") from None
    return value


def _optional(name: str, value: str | None) -> str:
    return "" if value is None else _not_blank(name, value)


def _not_blank(name: str, value: object) -> str:
    if not isinstance(value, str):
        raise AuthdError(Reason.USAGE, f"the {name} is not a string", "give a string")
    if not value.strip():
        raise AuthdError(Reason.USAGE, f"the {name} is blank", "give a value, or leave it out")
    return valid_text(name, value)


def _scopes(scopes: Sequence[str] | None) -> list[str]:
    if isinstance(scopes, str):
        raise AuthdError(Reason.USAGE, "`scopes` is one string", "give a list of strings")
    return [_not_blank("scope", scope) for scope in scopes or ()]


def _seconds(min_ttl: object) -> int:
    if min_ttl is None:
        return 0
    if not isinstance(min_ttl, timedelta) or min_ttl < timedelta(0):
        raise AuthdError(
            Reason.USAGE, "`min_ttl` is not a span of time", "give a timedelta of zero or more"
        )
    return min(math.ceil(min_ttl.total_seconds()), _MAX_TTL_SECONDS)
