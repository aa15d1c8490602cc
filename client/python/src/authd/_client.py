"""The calls that most programs need."""

import logging
import os
import socket
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Unpack

from google.protobuf.message import Message

from authd import _environment, _platform
from authd._daemon import Daemon
from authd._errors import AuthdError, Reason, printable
from authd._grpc import Call, DaemonGoneError
from authd._request import TokenOptions, build_request, valid_text
from authd._token import HostCredential, Secret, Token, token_from_reply
from authd.v1 import authd_pb2

# The pauses before each new try of a call that met a daemon going away.
_RETRY_PAUSES_SECONDS = (0, 0.02, 0.1, 0.25, 0.5, 1, 2)

_MAX_REMEMBERED_WARNINGS = 64

logger = logging.getLogger("authd")


class Client:
    """A handle on the daemon. It holds no connection, so threads and forks may share it.

    With no `address` it behaves as `auth-client` does: it follows every `AUTHD_*` variable and
    the working directory, and starts the daemon unless `autostart` is false. With the `address`
    of a socket it reads no variable and starts nothing.
    """

    def __init__(
        self, address: str | os.PathLike[str] | None = None, *, autostart: bool = True
    ) -> None:
        self._reads_environment = address is None
        self._warned: set[str] = set()
        if address is None:
            self._daemon = Daemon.from_environment(autostart=autostart)
        else:
            self._daemon = Daemon(socket=Path(address))

    def token(self, **options: Unpack[TokenOptions]) -> Token:
        """Gets a valid token. With no login it raises `LOGIN_REQUIRED`, and opens no browser."""
        request = build_request(options)
        if self._reads_environment:
            request.selection.ambient.CopyFrom(_environment.ambient())

        given = self._given_token(request.selection)
        if given is not None:
            return given

        reply = authd_pb2.Token()
        self._call("GetToken", request, reply)
        return self._accept(reply)

    def host_credential(self, url: str) -> HostCredential | None:
        """Gets the credential for a URL, or `None` if no host rule covers it.

        `AUTHD_TOKEN` and `AUTHD_API_KEY` replace the token, but never the need for a rule.
        """
        given = self._given_token(authd_pb2.Selection())
        reply = self._ask_host_rule(url, rule_only=given is not None)
        if reply is None:
            return None
        return HostCredential(username=reply.username, token=given or self._accept(reply.token))

    def host_username(self, url: str) -> str | None:
        """The username of the host rule that covers a URL, or `None`. No token is fetched."""
        reply = self._ask_host_rule(url, rule_only=True)
        return None if reply is None else reply.username

    def has_host_rule(self, url: str) -> bool:
        """Whether a host rule covers a URL. No token is fetched."""
        return self.host_username(url) is not None

    def drop_host_token(self, url: str, rejected: Secret | None = None) -> bool:
        """Forgets the cached token for a URL, and returns whether a rule covers the URL.

        With `rejected`, it does so only if that is the cached token. The login stays.
        """
        token = "" if rejected is None else rejected.reveal()
        request = authd_pb2.DropHostTokenRequest(
            url=valid_text("URL", url), token=valid_text("token", token)
        )
        return self._call_for_host("DropHostToken", request, authd_pb2.Empty())

    def _given_token(self, selection: authd_pb2.Selection) -> Token | None:
        return _environment.given_token(selection) if self._reads_environment else None

    def _accept(self, reply: authd_pb2.Token) -> Token:
        self._warn(reply.warnings)
        return token_from_reply(reply)

    def _ask_host_rule(self, url: str, *, rule_only: bool) -> authd_pb2.HostCredential | None:
        request = authd_pb2.GetHostCredentialRequest(
            url=valid_text("URL", url), rule_only=rule_only
        )
        reply = authd_pb2.HostCredential()
        is_covered = self._call_for_host("GetHostCredential", request, reply)
        if not is_covered:
            return None

        if printable(reply.username) != reply.username:
            raise AuthdError(
                Reason.CONFIG,
                "the host rule's username holds a control character",
                "correct `username` in config.toml",
            )
        return reply

    def _call_for_host(self, method: str, request: Message, reply: Message) -> bool:
        """Like `_call`, but returns whether a host rule covers the request's URL."""
        try:
            self._call(method, request, reply)
        except AuthdError as error:
            if error.reason is Reason.NO_HOST_RULE:
                return False
            raise
        return True

    def _call(self, method: str, request: Message, reply: Message) -> None:
        """Makes a call that is safe to repeat, and repeats it if the daemon goes away meanwhile."""
        pauses = list(_RETRY_PAUSES_SECONDS)
        is_first_try = True

        while True:
            try:
                with self._connect(is_first_try=is_first_try) as connection:
                    self._call_once(Call(connection, method, request), reply)
                return
            except DaemonGoneError as gone:
                if not pauses:
                    raise gone.error from None

            is_first_try = False
            time.sleep(pauses.pop(0))

    def _call_once(self, call: Call, reply: Message) -> None:
        try:
            call.run(reply)
        finally:
            self._warn(call.warnings())

    def _connect(self, *, is_first_try: bool) -> socket.socket:
        connection = _platform.connect(self._daemon.socket)
        if connection is None and self._daemon.may_start:
            self._daemon.start()
            connection = _platform.connect(self._daemon.socket)
        if connection is not None:
            return connection

        if is_first_try and not self._daemon.may_start:
            raise self._daemon.not_running()
        # It was there a moment ago, so whoever runs it may be restarting it.
        raise DaemonGoneError(self._daemon.not_running())

    def _warn(self, warnings: Iterable[str]) -> None:
        """Logs each warning once, since the daemon repeats it in every reply."""
        for warning in warnings:
            if warning in self._warned:
                continue
            if len(self._warned) >= _MAX_REMEMBERED_WARNINGS:
                self._warned.clear()
            self._warned.add(warning)
            logger.warning("authd: %s", printable(warning))
