// A `fetch` that adds tokens. It follows redirects itself, because the built-in one would keep
// `X-API-Key` for every host, and one host rule's token for another rule's path.

import { Client } from "./client.js";
import { canRepeat, firstHop, type Hop, locationOf, nextHop, urlOf } from "./hop.js";
import type { TokenOptions } from "./options.js";
import { HostRules, isHttp, OneOrigin, type Scope } from "./scope.js";
import type { Token } from "./token.js";

const MAX_REDIRECTS = 20;
const UNAUTHORIZED = 401;

/** What a wrapped `fetch` is built on. */
export interface FetchOptions {
  /** The default is a new `Client`. */
  readonly client?: Client | undefined;
  /** The default is the global `fetch`. Another must honour `redirect: "manual"`. */
  readonly fetch?: typeof fetch | undefined;
}

/**
 * A `fetch` that gives each request the token of the host rule for its URL. With no rule a request
 * goes without.
 *
 * After a 401 the token is renewed and the request is sent once more. Once a redirect has left the
 * first origin, no token is sent again. A request with its own `Authorization` is left alone.
 */
export function hostRuleFetch({ client, fetch: base }: FetchOptions = {}): typeof fetch {
  return wrap(new HostRules(client ?? new Client()), base);
}

/**
 * A `fetch` that gives the selected token to requests for one origin, `https://host[:port]`, and no
 * other. Otherwise it behaves as {@link hostRuleFetch} does.
 */
export function originFetch(
  origin: string | URL,
  { client, fetch: base, ...options }: TokenOptions & FetchOptions = {},
): typeof fetch {
  return wrap(new OneOrigin(client ?? new Client(), origin, options), base);
}

// The global is read here, so that the result can take its place.
function wrap(scope: Scope, base: typeof fetch = fetch): typeof fetch {
  return async (input, init = {}) => {
    if (!isHttp(urlOf(input))) {
      return base(input, init);
    }

    const chain = new Chain(scope, base, { ...settingsOf(input), ...definedIn(init) });
    return chain.follow(await firstHop(input, init));
  };
}

/** One call of `fetch`, and its redirects. */
class Chain {
  readonly #scope: Scope;
  readonly #fetch: typeof fetch;
  readonly #settings: RequestInit;
  #hasLeftOrigin = false;

  constructor(scope: Scope, base: typeof fetch, settings: RequestInit) {
    this.#scope = scope;
    this.#fetch = base;
    this.#settings = settings;
  }

  async follow(first: Hop): Promise<Response> {
    let hop = first;

    for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects += 1) {
      const response = await this.#sendWithToken(hop);
      const location = locationOf(response);
      if (location === undefined || this.#settings.redirect === "manual") {
        return redirects === 0 ? response : markedAsRedirected(response);
      }

      await discard(response);
      if (this.#settings.redirect === "error") {
        throw new TypeError("fetch failed: unexpected redirect");
      }
      hop = nextHop(hop, response.status, location);
      this.#hasLeftOrigin ||= hop.url.origin !== first.url.origin;
    }

    throw new TypeError(`fetch failed: more than ${MAX_REDIRECTS} redirects`);
  }

  async #sendWithToken(hop: Hop): Promise<Response> {
    if (this.#hasLeftOrigin || hop.headers.has("authorization")) {
      return this.#send(hop);
    }

    const token = await this.#scope.tokenFor(hop.url, this.#settings.signal ?? undefined);
    const response = await this.#send(hop, token);
    if (token === undefined || response.status !== UNAUTHORIZED) {
      return response;
    }
    return this.#renew(hop, token, response);
  }

  /** Replaces the rejected token, and sends the request again if it can. */
  async #renew(hop: Hop, rejected: Token, refusal: Response): Promise<Response> {
    let renewed: Token | undefined;
    try {
      const signal = this.#settings.signal ?? undefined;
      renewed = await this.#scope.replacement(hop.url, rejected, signal);
    } catch (error) {
      await discard(refusal);
      throw error;
    }

    if (renewed === undefined || renewed.secret.equals(rejected.secret) || !canRepeat(hop)) {
      return refusal;
    }
    await discard(refusal);
    return this.#send(hop, renewed);
  }

  #send({ url, method, headers, body }: Hop, token?: Token): Promise<Response> {
    const outgoing = new Headers(headers);
    if (token !== undefined) {
      outgoing.set(token.header.name, token.header.value.reveal());
    }

    const send = this.#fetch;
    return send(url, { ...this.#settings, method, headers: outgoing, body, redirect: "manual" });
  }
}

/** What a `Request` says beyond its URL, method, headers and body. */
function settingsOf(input: string | URL | Request): RequestInit {
  if (typeof input === "string" || input instanceof URL) {
    return {};
  }
  const { integrity, keepalive, redirect, referrer, referrerPolicy, signal } = input;
  return { integrity, keepalive, redirect, referrer, referrerPolicy, signal };
}

/** A key whose value is `undefined` counts as absent. */
function definedIn(init: RequestInit): RequestInit {
  return Object.fromEntries(Object.entries(init).filter(([, value]) => value !== undefined));
}

/** Frees the connection of a response that nobody will read. */
async function discard(response: Response): Promise<void> {
  await response.body?.cancel().catch(() => undefined);
}

function markedAsRedirected(response: Response): Response {
  return Object.defineProperty(response, "redirected", { value: true });
}
