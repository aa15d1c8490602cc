"""Does what tests/e2e/libraries asks, with the installed package. `driver.rs` has the protocol."""

import asyncio
import dataclasses
import json
import sys
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from typing import Any

import authd

Json = dict[str, Any]


def options_of(call: Json) -> Json:
    options: Json = dict(call.get("options", {}))
    if "min_ttl" in options:
        options["min_ttl"] = timedelta(seconds=options["min_ttl"])
    return options


def describe(token: authd.Token) -> Json:
    name, value = token.header()
    fields = dataclasses.asdict(token)
    return fields | {
        "secret": token.secret.reveal(),
        "expires_at": token.expires_at and int(token.expires_at.timestamp()),
        "header": f"{name}: {value.reveal()}",
        "printed": f"{token} {token!r} {value} {fields} {json.dumps(fields, default=str)}",
    }


def token(client: authd.Client, call: Json) -> object:
    return describe(client.token(**options_of(call)))


def tokens_at_once(client: authd.Client, call: Json) -> object:
    with ThreadPoolExecutor(call["count"]) as pool:
        futures = [pool.submit(client.token, **options_of(call)) for _ in range(call["count"])]
        return [future.result().secret.reveal() for future in futures]


def host_credential(client: authd.Client, call: Json) -> object:
    credential = client.host_credential(call["url"])
    return credential and describe(credential.token) | {"username": credential.username}


def has_host_rule(client: authd.Client, call: Json) -> object:
    return client.has_host_rule(call["url"])


def drop_host_token(client: authd.Client, call: Json) -> object:
    return client.drop_host_token(call["url"], authd.Secret(call["rejected"]))


def with_requests(client: authd.Client, call: Json) -> object:
    import requests

    from authd.requests import HostRuleAuth, OriginAuth

    auth = (
        OriginAuth(call["origin"], client=client, **options_of(call))
        if "origin" in call
        else HostRuleAuth(client=client)
    )
    body = call.get("body", "").encode()
    response = requests.request(
        call["method"],
        call["url"],
        headers=call.get("headers"),
        data=iter([body]) if call.get("is_streamed") else body,
        auth=auth,
    )
    return {"status": response.status_code, "body": response.text}


def httpx_arguments(client: authd.Client, call: Json) -> Json:
    from authd.httpx import HostRuleAuth, OriginAuth

    auth = (
        OriginAuth(call["origin"], client=client, **options_of(call))
        if "origin" in call
        else HostRuleAuth(client=client)
    )
    # Loading the root certificates would take longer than the request, which uses none.
    return {"auth": auth, "headers": call.get("headers"), "follow_redirects": True, "verify": False}


def with_httpx(client: authd.Client, call: Json) -> object:
    import httpx

    body = call.get("body", "").encode()
    content = iter([body]) if call.get("is_streamed") else body
    with httpx.Client(**httpx_arguments(client, call)) as http:
        response = http.request(call["method"], call["url"], content=content)
    return {"status": response.status_code, "body": response.text}


def with_async_httpx(client: authd.Client, call: Json) -> object:
    import httpx

    body = call.get("body", "").encode()

    async def stream() -> AsyncIterator[bytes]:
        yield body

    async def send() -> httpx.Response:
        content = stream() if call.get("is_streamed") else body
        async with httpx.AsyncClient(**httpx_arguments(client, call)) as http:
            return await http.request(call["method"], call["url"], content=content)

    response = asyncio.run(send())
    return {"status": response.status_code, "body": response.text}


def main() -> None:
    setup = json.loads(sys.argv[1])
    client = authd.Client(setup.get("address"), autostart=setup.get("autostart", True))
    adapters = {"requests": with_requests, "httpx": with_httpx, "async httpx": with_async_httpx}
    operations: dict[str, Callable[[authd.Client, Json], object]] = {
        "token": token,
        "tokens_at_once": tokens_at_once,
        "host_credential": host_credential,
        "has_host_rule": has_host_rule,
        "drop_host_token": drop_host_token,
        "http": adapters[setup.get("adapter", "httpx")],
    }

    for line in sys.stdin:
        call = json.loads(line)
        try:
            reply = {"ok": operations[call["op"]](client, call)}
        except authd.AuthdError as error:
            reply = {"error": {"reason": error.reason, "text": str(error), "remedy": error.remedy}}
        print(json.dumps(reply), flush=True)


if __name__ == "__main__":
    main()
