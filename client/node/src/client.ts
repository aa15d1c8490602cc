// The calls that most programs need.

import { Channel } from "./channel.js";
import { daemonAt, daemonFromEnvironment } from "./daemon.js";
import { ambient, givenToken } from "./environment.js";
import { AuthdError, printable } from "./errors.js";
import * as wire from "./generated/authd_pb.js";
import { buildRequest, type TokenOptions } from "./options.js";
import { type HostCredential, type Secret, type Token, tokenFromReply } from "./token.js";

const { getToken, getHostCredential, dropHostToken } = wire.Authd.method;

/** How a client finds the daemon. */
export interface ClientOptions {
  /** The socket to use. With it, the client reads no variable and starts nothing. */
  readonly address?: string | undefined;
  /** Whether to start the daemon if none runs. The default is true. */
  readonly autostart?: boolean | undefined;
}

/** What every call takes. */
export interface CallOptions {
  /** Ends the call, which then rejects with the signal's reason. */
  readonly signal?: AbortSignal | undefined;
}

/**
 * A handle on the daemon. It connects at the first call, and again after a restart. It needs no
 * closing, and does not keep the process alive.
 *
 * With no `address` it behaves as `auth-client` does: it follows every `AUTHD_*` variable and the
 * working directory, and starts the daemon if none runs.
 */
export class Client {
  readonly #channel: Channel;
  readonly #readsEnvironment: boolean;

  constructor({ address, autostart = true }: ClientOptions = {}) {
    this.#readsEnvironment = address === undefined;
    this.#channel = new Channel(
      address === undefined ? daemonFromEnvironment(autostart) : daemonAt(address),
    );
  }

  /** Gets a valid token. With no login it rejects with `LOGIN_REQUIRED`, and opens no browser. */
  async token({ signal, ...options }: TokenOptions & CallOptions = {}): Promise<Token> {
    const request = buildRequest(options, this.#readsEnvironment ? ambient() : undefined);
    const given = this.#givenToken(request.selection);
    return given ?? this.#accept(await this.#channel.call(getToken, request, signal));
  }

  /**
   * Gets the credential for a URL, or `undefined` if no host rule covers it.
   *
   * `AUTHD_TOKEN` and `AUTHD_API_KEY` replace the token, but never the need for a rule.
   */
  async hostCredential(
    url: string | URL,
    { signal }: CallOptions = {},
  ): Promise<HostCredential | undefined> {
    const given = this.#givenToken();
    const request = { url: url.toString(), ruleOnly: given !== undefined };
    const reply = await unlessNoRule(this.#channel.call(getHostCredential, request, signal));
    if (reply === undefined) {
      return undefined;
    }

    if (printable(reply.username) !== reply.username) {
      throw new AuthdError(
        "CONFIG",
        "the host rule's username holds a control character",
        "correct `username` in config.toml",
      );
    }
    return { username: reply.username, token: given ?? this.#accept(reply.token) };
  }

  /** Whether a host rule covers a URL. No token is fetched. */
  async hasHostRule(url: string | URL, { signal }: CallOptions = {}): Promise<boolean> {
    const request = { url: url.toString(), ruleOnly: true };
    const reply = await unlessNoRule(this.#channel.call(getHostCredential, request, signal));
    return reply !== undefined;
  }

  /**
   * Forgets the cached token for a URL, and returns whether a rule covers the URL.
   *
   * With `rejected`, it does so only if that is the cached token. The login stays.
   */
  async dropHostToken(
    url: string | URL,
    rejected?: Secret,
    { signal }: CallOptions = {},
  ): Promise<boolean> {
    const request = { url: url.toString(), token: rejected?.reveal() ?? "" };
    const reply = await unlessNoRule(this.#channel.call(dropHostToken, request, signal));
    return reply !== undefined;
  }

  #givenToken(selection?: wire.Selection): Token | undefined {
    return this.#readsEnvironment ? givenToken(selection) : undefined;
  }

  #accept(reply: wire.Token | undefined): Token {
    this.#channel.warn(reply?.warnings ?? []);
    return tokenFromReply(reply);
  }
}

async function unlessNoRule<T>(call: Promise<T>): Promise<T | undefined> {
  try {
    return await call;
  } catch (error) {
    if (error instanceof AuthdError && error.reason === "NO_HOST_RULE") {
      return undefined;
    }
    throw error;
  }
}
