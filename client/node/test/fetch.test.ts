// The wrapper follows redirects itself, so these hold it against the built-in `fetch`.

import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { text } from "node:stream/consumers";
import { after, test } from "node:test";

import { originFetch } from "../src/index.js";

// With this, no daemon is asked.
process.env.AUTHD_TOKEN = "given";

const here = await serve();
const elsewhere = await serve();
const wrapped = originFetch(here);

async function serve(): Promise<string> {
  const server = createServer((request, response) => void answer(request, response));
  await once(server.listen(0, "127.0.0.1"), "listening");
  after(() => server.close());
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

/** `/STATUS?to=URL` redirects, `/loop` does so for ever, and any other path echoes the request. */
async function answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
  const { pathname, searchParams } = new URL(request.url ?? "", "http://localhost");
  const body = await text(request);
  const location = searchParams.get("to");

  if (pathname === "/loop") {
    response.writeHead(302, { location: "/loop" }).end();
  } else if (location !== null) {
    response.writeHead(Number(pathname.slice(1)), { location }).end();
  } else {
    const { cookie, "content-type": type, "x-own": own } = request.headers;
    response.end(JSON.stringify({ method: request.method, body, cookie, type, own }));
  }
}

async function outcome(call: Promise<Response>): Promise<unknown> {
  try {
    const response = await call;
    const { status, url, redirected } = response;
    return { status, url, redirected, body: await response.text() };
  } catch (error) {
    return (error as Error).name;
  }
}

async function assertSameOutcome(make: () => Parameters<typeof fetch>): Promise<void> {
  assert.deepEqual(await outcome(wrapped(...make())), await outcome(fetch(...make())));
}

test("each redirect keeps or drops the method, body and headers as fetch does", async () => {
  const headers = { cookie: "a=b", "x-own": "yes" };
  for (const status of [300, 301, 302, 303, 307, 308]) {
    for (const method of ["post", "PUT"]) {
      for (const target of ["/echo", `${elsewhere}/echo`]) {
        const url = `${here}/${status}?to=${target}`;
        await assertSameOutcome(() => [url, { method, headers, body: "data" }]);
        await assertSameOutcome(() => [new Request(url, { method, headers, body: "data" })]);
      }
    }
  }
});

test("what fetch refuses or leaves alone, the wrapper does too", async () => {
  const moved = `${here}/307?to=/echo`;
  await assertSameOutcome(() => [moved, { redirect: "manual" }]);
  await assertSameOutcome(() => [new Request(moved, { redirect: "error" })]);
  await assertSameOutcome(() => [moved, { signal: AbortSignal.abort() }]);
  await assertSameOutcome(() => [new Request(moved, { signal: AbortSignal.abort() })]);
  await assertSameOutcome(() => [
    moved,
    { method: "POST", body: new Blob(["data"]).stream(), duplex: "half" },
  ]);
  await assertSameOutcome(() => [`${here}/loop`]);
  await assertSameOutcome(() => [`${here}/302?to=data:,secret`]);
  await assertSameOutcome(() => ["data:,plain"]);
  await assertSameOutcome(() => ["not a URL"]);
});
