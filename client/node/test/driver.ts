// Does what tests/e2e/libraries asks, with the installed package. `driver.rs` has the protocol.

import { createInterface } from "node:readline";
import { inspect } from "node:util";

import {
  AuthdError,
  Client,
  type ClientOptions,
  hostRuleFetch,
  originFetch,
  Secret,
  type Token,
  type TokenOptions,
} from "authd-client";

interface Call {
  op: keyof typeof operations;
  options?: TokenOptions & { min_ttl?: number; force_refresh?: boolean; id_token?: boolean };
  count: number;
  url: string;
  rejected: string;
  origin?: string;
  method: string;
  headers?: Record<string, string>;
  body?: string;
  is_streamed?: boolean;
}

const client = new Client(JSON.parse(process.argv[2] ?? "") as ClientOptions);

const operations = {
  token: async (call: Call) => describe(await client.token(optionsOf(call))),

  async tokens_at_once(call: Call) {
    const calls = Array.from({ length: call.count }, () => client.token(optionsOf(call)));
    return (await Promise.all(calls)).map((token) => token.secret.reveal());
  },

  async host_credential(call: Call) {
    const credential = await client.hostCredential(call.url);
    return credential ? { ...describe(credential.token), username: credential.username } : null;
  },

  has_host_rule: (call: Call) => client.hasHostRule(call.url),

  drop_host_token: (call: Call) => client.dropHostToken(call.url, new Secret(call.rejected)),

  async http(call: Call) {
    const send =
      call.origin === undefined
        ? hostRuleFetch({ client })
        : originFetch(call.origin, { client, ...optionsOf(call) });
    const response = await send(call.url, {
      method: call.method,
      headers: call.headers ?? {},
      body: call.is_streamed ? new Blob([call.body ?? ""]).stream() : (call.body ?? null),
      duplex: "half",
    });
    return { status: response.status, body: await response.text() };
  },
};

function optionsOf(call: Call): TokenOptions {
  const { min_ttl, force_refresh, id_token, ...selection } = call.options ?? {};
  return { ...selection, minTtlSeconds: min_ttl, forceRefresh: force_refresh, idToken: id_token };
}

function describe(token: Token): object {
  const printed = [
    inspect(token, { depth: null }),
    inspect(token, { depth: null, showHidden: true, customInspect: false }),
    JSON.stringify(token),
    String(token.secret),
  ];
  return {
    ...token,
    secret: token.secret.reveal(),
    header: `${token.header.name}: ${token.header.value.reveal()}`,
    expires_at: token.expiresAt && token.expiresAt.getTime() / 1000,
    org_id: token.orgId,
    workspace_id: token.workspaceId,
    printed: printed.join(" "),
  };
}

async function reply(call: Call): Promise<object> {
  try {
    return { ok: await operations[call.op](call) };
  } catch (error) {
    if (!(error instanceof AuthdError)) {
      throw error;
    }
    return { error: { reason: error.reason, text: error.message, remedy: error.remedy } };
  }
}

for await (const line of createInterface({ input: process.stdin })) {
  console.log(JSON.stringify(await reply(JSON.parse(line) as Call)));
}
