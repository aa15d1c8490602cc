"""The MCP Python SDK, as a server and as a client.

    sdk.py serve PORT TOKEN     serves /mcp to requests that carry TOKEN
    sdk.py call MODE URL        uses that server through authd-mcp, and prints what it saw as JSON
"""

import asyncio
import json
import os
import sys
from typing import Annotated


def serve(port: str, token: str) -> None:
    import uvicorn
    from mcp.server.mcpserver import Context, MCPServer
    from pydantic import Field
    from starlette.responses import Response

    server = MCPServer("notes")

    @server.tool()
    def greet(region: Annotated[str, Field(json_schema_extra={"x-mcp-header": "Region"})]) -> str:
        return f"hello {region}"

    @server.tool()
    async def count(context: Context) -> str:
        for step in (1, 2):
            await context.report_progress(step, 2)
        return "counted"

    @server.resource("notes://first")
    def first() -> str:
        return "a note"

    app = server.streamable_http_app()

    async def guarded(scope, receive, send) -> None:
        is_allowed = scope["type"] != "http" or (b"authorization", f"Bearer {token}".encode()) in scope["headers"]
        await (app if is_allowed else Response(status_code=401))(scope, receive, send)

    uvicorn.run(guarded, host="127.0.0.1", port=int(port), log_level="warning")


async def call(mode: str, url: str) -> None:
    from mcp import Client, StdioServerParameters

    steps: list[float] = []

    async def note_progress(progress: float, *_: object) -> None:
        steps.append(progress)

    relay = StdioServerParameters(command="authd-mcp", args=[url], env=dict(os.environ))
    async with Client(relay, mode=mode) as client:
        # No tools are listed first, so the relay has to find out about the header by itself.
        greeting = await client.call_tool("greet", {"region": "Zürich"})
        counted = await client.call_tool("count", progress_callback=note_progress)
        note = await client.read_resource("notes://first")

        print(json.dumps({
            "revision": client.protocol_version,
            "texts": [greeting.content[0].text, counted.content[0].text, note.contents[0].text],
            "steps": steps,
        }))


if __name__ == "__main__":
    if sys.argv[1] == "serve":
        serve(*sys.argv[2:])
    else:
        asyncio.run(call(*sys.argv[2:]))
