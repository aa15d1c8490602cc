// What needs no daemon. tests/e2e/libraries has the rest.

import assert from "node:assert/strict";
import { once } from "node:events";
import { chmodSync, mkdtempSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test, type TestContext } from "node:test";

import { create } from "@bufbuild/protobuf";

import { TokenSchema } from "../src/generated/authd_pb.js";
import { AuthdError, Client, type TokenOptions } from "../src/index.js";
import { buildRequest } from "../src/options.js";
import { connectInSafeDirectory } from "../src/socket.js";
import { tokenFromReply } from "../src/token.js";

/** A socket that accepts callers and says nothing, until the test ends. */
async function silentSocket(context: TestContext): Promise<{ directory: string; path: string }> {
  const directory = mkdtempSync(join(tmpdir(), "authd-"));
  const path = join(directory, "s");
  const server = createServer((socket) => socket.unref()).listen(path);
  await once(server, "listening");

  context.after(() => {
    server.close();
    rmSync(directory, { recursive: true });
  });
  return { directory, path };
}

test("a token that could split a header is refused", () => {
  for (const token of ["", "a\nb", "a\n", "a\rb", "a\0", "é"]) {
    assert.throws(() => tokenFromReply(create(TokenSchema, { token })), {
      reason: "INVALID_TOKEN",
    });
  }
});

test("any expiry can be shown", () => {
  const expiries = [2n ** 63n - 1n, 0n, -1n].map((expiresAt) =>
    tokenFromReply(create(TokenSchema, { token: "t", expiresAt })).expiresAt?.toISOString(),
  );
  assert.deepEqual(expiries, ["9999-12-31T23:59:59.000Z", undefined, undefined]);
});

test("an error is printable", () => {
  assert.equal(new AuthdError("DENIED", "a\x1b[2J", "b\nc").message, "a\ufffd[2J; b\ufffdc");
});

test("untyped mistakes are refused", () => {
  const mistakes: unknown[] = [
    { organisation: "acme" },
    { org: null },
    { scopes: "read" },
    { scopes: [undefined] },
    { minTtlSeconds: "60" },
    { minTtlSeconds: -1 },
    "acme",
  ];
  for (const options of mistakes) {
    assert.throws(() => buildRequest(options as TokenOptions), { reason: "USAGE" });
  }
});

test("one signal ends many calls, with no warning of a leak", async (context) => {
  const { path } = await silentSocket(context);
  const warn = context.mock.method(process, "emitWarning");
  const client = new Client({ address: path });
  const signal = AbortSignal.timeout(50);

  const calls = Array.from({ length: 20 }, () => client.token({ signal }));
  await Promise.all(calls.map((call) => assert.rejects(call, { name: "TimeoutError" })));
  assert.equal(warn.mock.callCount(), 0);
});

test("without /proc, a socket that another user could replace is refused", async (context) => {
  const { directory, path } = await silentSocket(context);
  const uid = process.geteuid?.() ?? 0;

  (await connectInSafeDirectory(path, uid)).destroy();
  await assert.rejects(connectInSafeDirectory(path, uid + 1), /another user/);

  chmodSync(directory, 0o777);
  await assert.rejects(connectInSafeDirectory(path, uid), /can change the directory/);

  chmodSync(directory, 0o1777);
  (await connectInSafeDirectory(path, uid)).destroy();
});
