"""What is peculiar to requests or httpx. No daemon is asked."""

import io
import threading
from collections.abc import Iterator
from http.server import BaseHTTPRequestHandler, HTTPServer
from typing import Unpack

import httpx
import pytest
import requests

import authd
import authd.httpx
import authd.requests
from authd._token import token_from_reply
from authd.v1 import authd_pb2


class Server(HTTPServer):
    """Notes each request's API key and body. `/to/URL` redirects, and the key `old` is refused."""

    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), Handler)
        self.origin = f"http://127.0.0.1:{self.server_port}"
        self.seen: list[tuple[str | None, bytes]] = []


class Handler(BaseHTTPRequestHandler):
    server: Server

    def do_POST(self) -> None:
        key = self.headers["X-API-Key"]
        self.server.seen.append((key, self.rfile.read(int(self.headers["Content-Length"]))))

        if self.path.startswith("/to/"):
            self.send_response(307)
            self.send_header("Location", self.path.removeprefix("/to/"))
        else:
            self.send_response(401 if key == "old" else 200)
        self.end_headers()


class RenewingClient(authd.Client):
    """Gives the key `old`, and `new` when forced."""

    def token(self, **options: Unpack[authd.TokenOptions]) -> authd.Token:
        key = "new" if options.get("force_refresh") else "old"
        return token_from_reply(authd_pb2.Token(token=key, kind=authd_pb2.TOKEN_KIND_API_KEY))


@pytest.fixture
def server(monkeypatch: pytest.MonkeyPatch) -> Iterator[Server]:
    monkeypatch.setenv("AUTHD_TOKEN", "")
    monkeypatch.setenv("AUTHD_API_KEY", "hunter2")
    monkeypatch.setenv("no_proxy", "*")
    with Server() as running:
        threading.Thread(target=running.serve_forever, args=[0.01]).start()
        yield running
        running.shutdown()


def test_a_prepared_request_can_be_sent_again(server: Server) -> None:
    elsewhere = f"http://localhost:{server.server_port}/"
    url = f"{server.origin}/to//to/{elsewhere}"
    auth = authd.requests.OriginAuth(server.origin)
    prepared = requests.Request("POST", url, data="a", auth=auth).prepare()

    with requests.Session() as session:
        session.send(prepared)
        session.send(prepared)
    assert [key for key, _ in server.seen] == ["hunter2", "hunter2", None] * 2


def test_requests_rewinds_a_file_for_the_second_try(server: Server) -> None:
    auth = authd.requests.OriginAuth(server.origin, client=RenewingClient())
    upload = io.BytesIO(b"skipped data")
    upload.seek(8)

    assert requests.post(server.origin, data=upload, auth=auth).status_code == 200
    assert server.seen == [("old", b"data"), ("new", b"data")]


def test_httpx_shows_no_key_and_gives_none_to_a_redirect_that_the_caller_follows(
    server: Server,
) -> None:
    url = f"{server.origin}/to/http://localhost:{server.server_port}/"
    with httpx.Client(auth=authd.httpx.OriginAuth(server.origin)) as http:
        response = http.post(url, content=b"a")
        assert response.next_request is not None
        http.send(response.next_request)

    assert [key for key, _ in server.seen] == ["hunter2", None]
    assert response.request.content == b"a"
    assert "hunter2" not in f"{response.request.headers!r} {dict(response.request.headers)}"
