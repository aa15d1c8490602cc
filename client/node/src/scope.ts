// Which URLs get a token, and which token.

import type { Client } from "./client.js";
import { AuthdError } from "./errors.js";
import { buildRequest, type TokenOptions } from "./options.js";
import type { Token } from "./token.js";

const LOOPBACK_HOST = /^(?:localhost|127\.\d+\.\d+\.\d+|\[::1\])$/;

/** Gives each URL its token, or `undefined` if the URL is to go without. */
export interface Scope {
  tokenFor(url: URL, signal?: AbortSignal): Promise<Token | undefined>;
  /** The token for a URL whose server refused `rejected`. It may be the same one. */
  replacement(url: URL, rejected: Token, signal?: AbortSignal): Promise<Token | undefined>;
}

/** Each URL gets the token of the host rule that covers it. */
export class HostRules implements Scope {
  readonly #client: Client;

  constructor(client: Client) {
    this.#client = client;
  }

  async tokenFor(url: URL, signal?: AbortSignal): Promise<Token | undefined> {
    const credential = await this.#client.hostCredential(withoutQuery(url), { signal });
    return credential?.token;
  }

  async replacement(url: URL, rejected: Token, signal?: AbortSignal): Promise<Token | undefined> {
    await this.#client.dropHostToken(withoutQuery(url), rejected.secret, { signal });
    return this.tokenFor(url, signal);
  }
}

/** The URLs of one origin get the token that the options select. */
export class OneOrigin implements Scope {
  readonly #client: Client;
  readonly #origin: string;
  readonly #options: TokenOptions;

  constructor(client: Client, origin: string | URL, options: TokenOptions) {
    // A mistake in the options shows here, and not at the first request.
    buildRequest(options);
    this.#client = client;
    this.#origin = parseOrigin(origin.toString());
    this.#options = options;
  }

  async tokenFor(url: URL, signal?: AbortSignal): Promise<Token | undefined> {
    if (url.origin !== this.#origin) {
      return undefined;
    }
    return this.#client.token({ ...this.#options, signal });
  }

  async replacement(_url: URL, rejected: Token, signal?: AbortSignal): Promise<Token> {
    // Another request may have met the same refusal, and had the token renewed already.
    const current = await this.#client.token({ ...this.#options, signal });
    if (!current.secret.equals(rejected.secret)) {
      return current;
    }
    return this.#client.token({ ...this.#options, forceRefresh: true, signal });
  }
}

/** Whether the scheme is `http` or `https`. */
export function isHttp(url: URL): boolean {
  return url.protocol === "http:" || url.protocol === "https:";
}

function parseOrigin(text: string): string {
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url === undefined || !isHttp(url) || url.href !== `${url.origin}/`) {
    throw new AuthdError(
      "USAGE",
      "the origin is not valid",
      "write it as https://host[:port]; for a part of a host, use a host rule",
    );
  }

  if (url.protocol === "http:" && !LOOPBACK_HOST.test(url.hostname)) {
    throw new AuthdError("USAGE", `a token for ${url.origin} would travel in clear`, "use https");
  }
  return url.origin;
}

/** What a host rule compares. A query may hold secrets. */
function withoutQuery(url: URL): string {
  return url.origin + url.pathname;
}
