"""One gRPC call, on a connection of its own.

grpcio is not used because it cannot tell who listens on the socket that it connects to, and
does not survive a fork. With nothing shared between calls, threads and forks need no care.
"""

import base64
import socket
import struct
import time
from urllib.parse import unquote

import h2.config
import h2.connection
import h2.events
import h2.exceptions
from google.protobuf.message import DecodeError, Message
from google.rpc.error_details_pb2 import ErrorInfo
from google.rpc.status_pb2 import Status

from authd._errors import AuthdError, Reason

_MAX_REPLY_BYTES = 4 * 1024 * 1024

# A silent daemon is pinged at this interval, and given up on after this many silent intervals.
_PING_SECONDS = 3
_MAX_SILENT_INTERVALS = 5

# For a daemon that answers pings and never the call. A confirmation prompt can take minutes.
_REPLY_SECONDS = 15 * 60

# Before each message: whether it is compressed, and its length.
_PREFIX = struct.Struct(">BI")
_STREAM = 1

_OK = "0"
_RESOURCE_EXHAUSTED = "8"
_OUT_OF_RANGE = "11"
_UNIMPLEMENTED = "12"


class DaemonGoneError(Exception):
    """The daemon went away, so the same call could work on a new connection."""

    def __init__(self, error: AuthdError) -> None:
        super().__init__(error)
        self.error = error


class Call:
    """A call to one method of `authd.v1.Authd`."""

    def __init__(self, connection: socket.socket, method: str, request: Message) -> None:
        message = request.SerializeToString()
        self._socket = connection
        self._method = method
        self._http = h2.connection.H2Connection(
            h2.config.H2Configuration(client_side=True, header_encoding=None)
        )
        self._unsent = _PREFIX.pack(0, len(message)) + message
        self._metadata: list[tuple[bytes, bytes]] = []
        self._body = bytearray()
        self._has_ended = False

    def run(self, reply: Message) -> None:
        """Makes the call and fills in `reply`. Raises `AuthdError` or `DaemonGoneError`."""
        try:
            self._exchange()
        except (OSError, h2.exceptions.H2Error) as cause:
            raise _lost(str(cause)) from None

        if self._text(b"grpc-status") != _OK:
            raise self._failure()

        try:
            reply.ParseFromString(self._message())
        except DecodeError:
            raise _unreadable() from None

    def warnings(self) -> list[str]:
        """What the daemon had to say to the person, whether or not the call worked."""
        return [text.decode(errors="replace") for text in self._binary(b"authd-warning-bin")]

    def _exchange(self) -> None:
        self._socket.settimeout(_PING_SECONDS)
        self._http.initiate_connection()
        self._http.send_headers(
            _STREAM,
            [
                (":method", "POST"),
                (":scheme", "http"),
                (":authority", "localhost"),
                (":path", f"/authd.v1.Authd/{self._method}"),
                ("content-type", "application/grpc"),
                ("te", "trailers"),
            ],
        )

        deadline = time.monotonic() + _REPLY_SECONDS
        while not self._has_ended:
            if time.monotonic() > deadline:
                raise _stuck()
            self._queue_request()
            for event in self._http.receive_data(self._send_and_receive()):
                self._handle(event)

    def _queue_request(self) -> None:
        """Queues as much of the request as flow control allows."""
        while self._unsent:
            window = self._http.local_flow_control_window(_STREAM)
            size = min(window, self._http.max_outbound_frame_size)
            if size <= 0:
                return

            chunk = self._unsent[:size]
            self._unsent = self._unsent[size:]
            self._http.send_data(_STREAM, chunk, end_stream=not self._unsent)

    def _send_and_receive(self) -> bytes:
        for _ in range(_MAX_SILENT_INTERVALS):
            self._socket.sendall(self._http.data_to_send())
            try:
                data = self._socket.recv(64 * 1024)
            except TimeoutError:
                self._http.ping(bytes(8))
                continue

            if not data:
                raise _lost("it closed the socket")
            return data

        raise _stuck()

    def _handle(self, event: h2.events.Event) -> None:
        match event:
            case h2.events.ResponseReceived() | h2.events.TrailersReceived():
                self._metadata += event.headers
            case h2.events.DataReceived():
                self._body += event.data
                if len(self._body) > _PREFIX.size + _MAX_REPLY_BYTES:
                    message = f"the daemon's reply passes the limit of {_MAX_REPLY_BYTES} bytes"
                    raise AuthdError(Reason.LIMIT_EXCEEDED, message)
                self._http.acknowledge_received_data(event.flow_controlled_length, _STREAM)
            case h2.events.StreamEnded():
                self._has_ended = True
            case h2.events.StreamReset() | h2.events.ConnectionTerminated() if not self._has_ended:
                raise _lost("it ended the call")

    def _message(self) -> bytes:
        message = bytes(self._body[_PREFIX.size :])
        if not self._body.startswith(_PREFIX.pack(0, len(message))):
            raise _unreadable()
        return message

    def _failure(self) -> AuthdError | DaemonGoneError:
        message = unquote(self._text(b"grpc-message"))
        info = self._error_info()
        if info is not None:
            reason = Reason.__members__.get(info.reason, Reason.OTHER)
            error = AuthdError(reason, message, info.metadata.get("remedy"))
            return DaemonGoneError(error) if reason is Reason.DAEMON_UNREACHABLE else error

        status = self._text(b"grpc-status")
        if status == _UNIMPLEMENTED:
            return AuthdError(
                Reason.DAEMON_UNREACHABLE,
                "the running daemon is older than this client",
                "run `auth-client daemon stop`; the next call starts the new one",
            )
        if status in (_RESOURCE_EXHAUSTED, _OUT_OF_RANGE):
            return AuthdError(Reason.LIMIT_EXCEEDED, message)
        return _lost(message)

    def _error_info(self) -> ErrorInfo | None:
        info = ErrorInfo()
        try:
            for status in self._binary(b"grpc-status-details-bin"):
                for detail in Status.FromString(status).details:
                    is_error_info = detail.Unpack(info)
                    if is_error_info and info.domain == "authd":
                        return info
        except DecodeError:
            raise _unreadable() from None
        return None

    def _text(self, name: bytes) -> str:
        return dict(self._metadata).get(name, b"").decode(errors="replace")

    def _binary(self, name: bytes) -> list[bytes]:
        """The values of a `-bin` key. They are base64, with or without padding."""
        values = [value for key, value in self._metadata if key == name]
        try:
            return [base64.b64decode(value + b"==") for value in values]
        except ValueError:
            raise _unreadable() from None


def _lost(cause: str) -> DaemonGoneError:
    return DaemonGoneError(
        AuthdError(
            Reason.DAEMON_UNREACHABLE,
            f"lost the connection to the daemon: {cause}",
            "try again, or run `auth-client doctor`",
        )
    )


def _stuck() -> AuthdError:
    return AuthdError(
        Reason.DAEMON_UNREACHABLE,
        "the daemon does not answer, and may be suspended or stuck",
        "try again, or run `auth-client doctor`",
    )


def _unreadable() -> AuthdError:
    return AuthdError(
        Reason.DAEMON_UNREACHABLE,
        "the daemon's reply cannot be read",
        "check that AUTHD_SOCK or AUTHD_HOME leads to a working daemon of your own",
    )
