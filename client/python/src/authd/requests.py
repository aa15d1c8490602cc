"""Auth for requests.

    session = requests.Session()
    session.auth = authd.requests.OriginAuth("https://api.example.com", org="acme")

After a 401 the token is renewed and the request is sent once more. Once a redirect has left the
first origin, no token is sent again. A request with its own `Authorization` is left alone.
"""

from http import HTTPStatus
from typing import Any, Unpack
from urllib.parse import urljoin

from requests import PreparedRequest, Response
from requests.auth import AuthBase
from requests.exceptions import UnrewindableBodyError
from requests.sessions import SessionRedirectMixin
from requests.utils import requote_uri, rewind_body

from authd._client import Client
from authd._request import TokenOptions
from authd._scope import HostRules, OneOrigin, Origin, Scope, next_token
from authd._token import Token

__all__ = ["HostRuleAuth", "OriginAuth"]


class _Auth(AuthBase):
    def __init__(self, scope: Scope) -> None:
        self._scope = scope

    def __call__(self, request: PreparedRequest) -> PreparedRequest:
        url = request.url or ""
        if Origin.of(url) is None or "Authorization" in request.headers:
            return request

        chain = _Chain(self._scope, request)
        token = self._scope.token_for(url)
        if token is not None:
            chain.put_token(request, token)
        request.register_hook("response", chain.on_response)
        return request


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

    requests makes each hop from a copy of the last, and keeps `X-API-Key` wherever it goes. So
    the token is taken off before the copy is made, unless the next hop would get the same one. A
    hop within the origin that went without gets its own token once it has answered 401.
    """

    def __init__(self, scope: Scope, first: PreparedRequest) -> None:
        self._scope = scope
        self._first = first
        self._origin = Origin.of(first.url or "")
        self._latest_token: Token | None = None
        self._has_left_origin = False
        self._has_renewed = False

    def put_token(self, request: PreparedRequest, token: Token) -> None:
        """Gives the request this token, in place of any earlier one."""
        self._take_token_off(request)
        self._latest_token = token
        name, value = token.header()
        request.headers[name] = value.reveal()

    def on_response(self, response: Response, **send_options: Any) -> Response:  # noqa: ANN401
        """The hook that requests calls with each hop's response."""
        request = response.request
        self._note_hop(request)

        while response.status_code == HTTPStatus.UNAUTHORIZED:
            is_ready = self._prepare_retry(request)
            if not is_ready:
                break
            response.close()
            response = response.connection.send(request, **send_options)

        if response.is_redirect and not self._next_hop_shares_token(response):
            self._take_token_off(request)
        return response

    def _note_hop(self, request: PreparedRequest) -> None:
        if request is self._first:
            # A prepared request can be sent many times, and each starts afresh.
            self._has_left_origin = False
            self._has_renewed = False
        if Origin.of(request.url or "") != self._origin:
            self._has_left_origin = True

    def _prepare_retry(self, request: PreparedRequest) -> bool:
        """Gives a refused request another token, and returns whether to send it again."""
        sent = self._token_on(request)
        if self._has_left_origin or (sent is not None and self._has_renewed):
            return False
        self._has_renewed |= sent is not None

        token = next_token(self._scope, request.url or "", sent)
        if token is None:
            return False

        self.put_token(request, token)
        return _rewind(request)

    def _next_hop_shares_token(self, response: Response) -> bool:
        sent = self._token_on(response.request)
        target = urljoin(response.url, requote_uri(_location(response)))
        if sent is None or Origin.of(target) != self._origin:
            return False

        wanted = self._scope.token_for(target)
        return wanted is not None and wanted.secret == sent.secret

    def _token_on(self, request: PreparedRequest) -> Token | None:
        if self._latest_token is None:
            return None
        name, value = self._latest_token.header()
        return self._latest_token if request.headers.get(name) == value.reveal() else None

    def _take_token_off(self, request: PreparedRequest) -> None:
        if self._latest_token is not None:
            name, _ = self._latest_token.header()
            request.headers.pop(name, None)


def _location(response: Response) -> str:
    return SessionRedirectMixin().get_redirect_target(response) or ""


def _rewind(request: PreparedRequest) -> bool:
    """Makes the body ready to be sent again, and returns false for one that cannot be."""
    if request.body is None or isinstance(request.body, str | bytes):
        return True
    try:
        rewind_body(request)
    except UnrewindableBodyError:
        return False
    return True
