"""Gets short-lived tokens from authd, and starts it if need be.

    token = authd.Client().token(org="acme", audience="billing")
    name, value = token.header()
    headers = {name: value.reveal()}

Ask before each request: the daemon caches and renews, so a program needs no cache of its own.
`authd.httpx` and `authd.requests` do that for you. Warnings go to the logger `authd`.
"""

from authd._client import Client
from authd._errors import AuthdError, Reason
from authd._request import TokenOptions
from authd._token import HostCredential, Secret, Token, TokenKind

__all__ = [
    "AuthdError",
    "Client",
    "HostCredential",
    "Reason",
    "Secret",
    "Token",
    "TokenKind",
    "TokenOptions",
]
