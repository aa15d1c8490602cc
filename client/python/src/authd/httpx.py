"""Auth for httpx, for `Client` and `AsyncClient` alike.

    auth = authd.httpx.OriginAuth("https://api.example.com", org="acme")
    httpx.get("https://api.example.com/orders", auth=auth)

After a 401 the token is renewed and the request is sent once more. Once a redirect has left the
first origin, no token is sent again. A request with its own `Authorization` is left alone.
"""

from collections.abc import AsyncGenerator, Generator
from typing import Unpack

import anyio.to_thread
import httpx

from authd._client import Client
from authd._request import TokenOptions
from authd._scope import HostRules, OneOrigin, Origin, Scope, next_token
from authd._token import Token, TokenKind

__all__ = ["HostRuleAuth", "OriginAuth"]


class _Auth(httpx.Auth):
    def __init__(self, scope: Scope) -> None:
        self._scope = scope

    def sync_auth_flow(
        self, request: httpx.Request
    ) -> Generator[httpx.Request, httpx.Response, None]:
        chain = _Chain(self._scope, request)
        outgoing: httpx.Request | None = chain.first_request()
        while outgoing is not None:
            response = yield outgoing
            outgoing = chain.next_request(response)

    async def async_auth_flow(
        self, request: httpx.Request
    ) -> AsyncGenerator[httpx.Request, httpx.Response]:
        # The daemon may wait for a provider or a person, so it is asked off the event loop.
        chain = _Chain(self._scope, request)
        outgoing: httpx.Request | None = await anyio.to_thread.run_sync(
            chain.first_request, abandon_on_cancel=True
        )
        while outgoing is not None:
            response = yield outgoing
            if response.status_code != httpx.codes.UNAUTHORIZED:
                return
            outgoing = await anyio.to_thread.run_sync(
                chain.next_request, response, abandon_on_cancel=True
            )


class HostRuleAuth(_Auth):
    """Gives each request the token of the host rule for its URL. With no rule it goes without."""

    def __init__(self, *, client: Client | None = None) -> None:
        super().__init__(HostRules(client))


class OriginAuth(_Auth):
    """Gives the selected token to requests for one origin, `https://host[:port]`, and no other."""

    def __init__(
        self, origin: str, *, client: Client | None = None, **options: Unpack[TokenOptions]
    ) -> None:
        super().__init__(OneOrigin(client, origin, options))


class _Chain:
    """One request and its redirects.

    httpx follows redirects below its auth layer, with a copy of the headers, and keeps
    `X-API-Key` wherever it goes. So a token is kept out of that copy, and a hop within the origin
    gets its own token once it has answered 401.
    """

    def __init__(self, scope: Scope, request: httpx.Request) -> None:
        self._scope = scope
        self._request = request
        self._origin = Origin.of(str(request.url))
        self._is_left_alone = self._origin is None or "Authorization" in request.headers
        self._token: Token | None = None
        self._has_renewed = False

    def first_request(self) -> httpx.Request:
        """The request, with its token if it has one."""
        if self._is_left_alone:
            return self._request

        token = self._scope.token_for(str(self._request.url))
        return self._request if token is None else self._with_token(self._request, token)

    def next_request(self, response: httpx.Response) -> httpx.Request | None:
        """The request to send after this response, or `None` if the response is the answer."""
        if response.status_code != httpx.codes.UNAUTHORIZED or self._is_left_alone:
            return None
        if any(Origin.of(str(hop.url)) != self._origin for hop in [*response.history, response]):
            return None

        refused = response.request
        had_token = isinstance(refused.headers, _OneHopHeaders) or (
            "Authorization" in refused.headers
        )
        if had_token and self._has_renewed:
            return None
        self._has_renewed |= had_token

        token = next_token(self._scope, str(refused.url), self._token if had_token else None)
        can_be_sent_again = isinstance(refused.stream, httpx.ByteStream)
        if token is None or not can_be_sent_again:
            return None
        return self._with_token(refused, token)

    def _with_token(self, request: httpx.Request, token: Token) -> httpx.Request:
        """A copy that carries the token. The caller's own request never does."""
        self._token = token
        outgoing = httpx.Request(
            request.method, request.url, stream=request.stream, extensions=request.extensions
        )
        outgoing.headers = self._headers(request, token)
        if isinstance(request.stream, httpx.ByteStream):
            # Hooks expect `content` to be there, as on the original.
            outgoing.read()
        return outgoing

    def _headers(self, request: httpx.Request, token: Token) -> httpx.Headers:
        if not self._may_follow_redirects(request, token):
            return _OneHopHeaders(request.headers, token)

        name, value = token.header()
        headers = request.headers.copy()
        headers[name] = value.reveal()
        return headers

    def _may_follow_redirects(self, request: httpx.Request, token: Token) -> bool:
        """Whether httpx's own rule is enough: it keeps `Authorization` within the origin.

        It also keeps it from port 80 to the same host's port 443, which is another origin.
        """
        is_port_80 = request.url.scheme == "http" and request.url.port is None
        is_for_whole_origin = isinstance(self._scope, OneOrigin)
        return is_for_whole_origin and token.kind is TokenKind.BEARER and not is_port_80


class _OneHopHeaders(httpx.Headers):
    """Headers whose token is only in `raw`, which transports send, and so in no copy or repr."""

    def __init__(self, headers: httpx.Headers, token: Token) -> None:
        super().__init__(headers)
        self._token = token
        self.pop(token.header()[0], None)

    @property
    def raw(self) -> list[tuple[bytes, bytes]]:
        name, value = self._token.header()
        return [*super().raw, (name.encode(), value.reveal().encode())]
