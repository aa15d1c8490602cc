"""What needs no daemon. tests/e2e/libraries has the rest."""

import copy
import pickle
from datetime import timedelta
from pathlib import Path
from typing import Any

import keyring.errors
import pytest

import authd
from authd._platform.unix import check_owner
from authd._scope import Origin
from authd._token import token_from_reply
from authd.keyring import AuthdKeyring
from authd.v1 import authd_pb2


def test_a_secret_is_copied_but_neither_shown_nor_pickled() -> None:
    secret = authd.Secret("hunter2")
    assert f"{secret} {secret!r} {[secret]}" == "[redacted] [redacted] [[redacted]]"
    assert copy.deepcopy(secret).reveal() == "hunter2"
    with pytest.raises(TypeError):
        pickle.dumps(secret)


def test_an_error_is_printable_and_crosses_processes() -> None:
    error = pickle.loads(pickle.dumps(authd.AuthdError(authd.Reason.DENIED, "a\x1b[2J", "b\nc")))
    assert (error.reason, str(error)) == (authd.Reason.DENIED, "a\ufffd[2J; b\ufffdc")


def test_every_reason_is_one_of_the_protos() -> None:
    assert {f"REASON_{reason}" for reason in authd.Reason} <= set(authd_pb2.Reason.keys())


@pytest.mark.parametrize("text", ["", "a\nb", "a\rb", "a\0", "é"])
def test_a_token_that_could_split_a_header_is_refused(text: str) -> None:
    with pytest.raises(authd.AuthdError) as raised:
        token_from_reply(authd_pb2.Token(token=text))
    assert raised.value.reason is authd.Reason.INVALID_TOKEN


def test_any_expiry_can_be_held() -> None:
    def expiry(seconds: int) -> str:
        return str(token_from_reply(authd_pb2.Token(token="t", expires_at=seconds)).expires_at)

    assert expiry(2**63 - 1) == "9999-12-31 23:59:59+00:00"
    assert expiry(0) == expiry(-1) == "None"


@pytest.mark.parametrize(
    "options",
    [
        {"organisation": "acme"},
        {"org": 7},
        {"org": "\udc80"},
        {"scopes": "read"},
        {"scopes": [None]},
        {"min_ttl": 60},
        {"min_ttl": timedelta(seconds=-1)},
    ],
)
def test_untyped_mistakes_are_refused(options: dict[str, Any], tmp_path: Path) -> None:
    with pytest.raises(authd.AuthdError) as raised:
        authd.Client(tmp_path / "none.sock").token(**options)
    assert raised.value.reason is authd.Reason.USAGE


@pytest.mark.parametrize(
    ("url", "is_same"),
    [
        ("HTTPS://API.example.com:443/a?b", True),
        ("http://api.example.com", False),
        ("https://api.example.com:8443", False),
        ("https://api.example.com:0", False),
        ("https://api.example.com.test", False),
        ("https://api.example.com@other.test", False),
        ("https://other.test\\@api.example.com", False),
        ("https://api.example.com:port", False),
        ("api.example.com", False),
    ],
)
def test_origins_are_compared_whole(url: str, is_same: bool) -> None:
    assert (Origin.of(url) == Origin("https", "api.example.com", 443)) is is_same


def test_only_a_socket_known_to_be_ours_passes(tmp_path: Path) -> None:
    uid_map = tmp_path / "uid_map"
    uid_map.write_text("  0  0  4294967295\n")
    check_owner(65534, 65534, uid_map)
    with pytest.raises(OSError, match="another user"):
        check_owner(0, 1000, uid_map)

    uid_map.write_text("0 1000 1\n")
    check_owner(1000, 1000, uid_map)
    with pytest.raises(OSError, match="user namespace"):
        check_owner(65534, 65534, uid_map)


def test_the_keyring_backend_stores_nothing() -> None:
    backend = AuthdKeyring()  # type: ignore[no-untyped-call]
    # The chain of backends goes on to its next one at the first; its users catch the second.
    for expected in (NotImplementedError, keyring.errors.PasswordSetError):
        with pytest.raises(expected):
            backend.set_password("service", "alice", "hunter2")
