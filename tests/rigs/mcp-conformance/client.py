"""What a person and their agent do with authd, as one command for the conformance suite.

    client.py URL

It sets the server up, and calls a tool through authd-mcp. Beyond the URL, authd is told only the
credentials that the scenario hands out. If an error names a login to run, that is run once.
"""

import json
import os
import re
import shlex
import subprocess
import sys
from typing import Any

Message = dict[str, Any]

# The id that the suite expects of a client that has a metadata document.
CLIENT_METADATA_URL = "https://conformance-test.local/client-metadata.json"

# The suite's issuers approve at once, so a browser only has to follow redirects.
BROWSER = "curl --silent --location --output /dev/null"

INITIALIZE = {
    "protocolVersion": "2025-11-25",
    "capabilities": {},
    "clientInfo": {"name": "authd-conformance", "version": "1"},
}


def auth_client(*arguments: str, stdin: str = "") -> None:
    environment = {**os.environ, "BROWSER": BROWSER}
    subprocess.run(["auth-client", *arguments], input=stdin, text=True, env=environment, check=True)


def sign_in_at_company(context: Message) -> None:
    """The scenario's company has no sign-in page, and hands out an ID token instead."""
    flags = ["--client-id", context["idp_client_id"], "--set", "method=token"]
    flags += ["--set", f"issuer={context['idp_issuer']}", "--set", f"endpoints.token={context['idp_token_endpoint']}"]
    auth_client("provider", "add", "company", context["idp_issuer"], *flags)
    auth_client("login", "company", "--token-stdin", stdin=context["idp_id_token"])


def set_up(url: str, scenario: str, context: Message) -> None:
    flags = []
    secret = context.get("client_secret") or context.get("private_key_pem") or ""
    if secret:
        flags += ["--client-id", context["client_id"], "--client-secret-stdin"]
    if scenario.startswith("auth/client-credentials"):
        flags += ["--set", "method=client-credentials"]
    if scenario == "auth/basic-cimd":
        flags += ["--set", f"client_metadata_url={CLIENT_METADATA_URL}"]
    if "idp_id_token" in context:
        sign_in_at_company(context)
        flags += ["--set", "exchange.kind=id-jag", "--set", "exchange.provider=company"]

    if flags:
        auth_client("provider", "add", "server", url, *flags, stdin=secret)
        auth_client("setup", "mcp", url, "--provider", "server")
    else:
        auth_client("setup", "mcp", url)


class Agent:
    """An MCP client on the relay's stdin and stdout."""

    def __init__(self, relay: "subprocess.Popen[str]") -> None:
        assert relay.stdin and relay.stdout
        self.requests = relay.stdin
        self.replies = relay.stdout
        self.last_id = 0

    def send(self, message: Message) -> None:
        print(json.dumps({"jsonrpc": "2.0", **message}), file=self.requests, flush=True)

    def request(self, method: str, params: Message) -> Message:
        self.last_id += 1
        self.send({"id": self.last_id, "method": method, "params": params})
        reply: Message = json.loads(self.replies.readline())
        return reply

    def call(self, method: str, params: Message) -> None:
        reply = self.request(method, params)

        remedy = re.search(r"`auth-client (login [^`]*)`", json.dumps(reply.get("error")))
        if remedy:
            auth_client(*shlex.split(remedy[1]))
            reply = self.request(method, params)

        if "error" in reply:
            sys.exit(f"{method} failed: {reply['error']}")


def main(url: str) -> None:
    context = json.loads(os.environ.get("MCP_CONFORMANCE_CONTEXT", "{}"))
    set_up(url, os.environ["MCP_CONFORMANCE_SCENARIO"], context)

    with subprocess.Popen(["authd-mcp", url], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as relay:
        agent = Agent(relay)
        agent.call("initialize", INITIALIZE)
        agent.send({"method": "notifications/initialized"})
        agent.call("tools/list", {})
        agent.call("tools/call", {"name": "test-tool", "arguments": {}})


if __name__ == "__main__":
    main(sys.argv[1])
