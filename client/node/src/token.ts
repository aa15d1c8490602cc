// What a program gets.

import { inspect } from "node:util";

import { AuthdError } from "./errors.js";
import * as wire from "./generated/authd_pb.js";

const MASK = "[redacted]";

/** The end of the year 9999, the last time that RFC 3339 can show. */
const LAST_UNIX_TIME = 253_402_300_799;

/** Text that only `reveal()` shows. Printing it, or turning it into JSON, gives a mask. */
export class Secret {
  readonly #text: string;

  constructor(text: string) {
    this.#text = text;
  }

  /** The text itself. */
  reveal(): string {
    return this.#text;
  }

  /** Whether both hold the same text. */
  equals(other: Secret): boolean {
    return this.#text === other.#text;
  }

  toString(): string {
    return MASK;
  }

  toJSON(): string {
    return MASK;
  }

  [inspect.custom](): string {
    return MASK;
  }
}

/** How a token is sent. */
export type TokenKind = "bearer" | "api-key";

/** An access token, ID token or API key, and what the request resolved to. */
export interface Token {
  readonly secret: Secret;
  readonly kind: TokenKind;
  /** The HTTP header that carries it. */
  readonly header: { readonly name: string; readonly value: Secret };
  readonly expiresAt: Date | undefined;
  readonly provider: string | undefined;
  readonly profile: string | undefined;
  readonly org: string | undefined;
  readonly workspace: string | undefined;
  readonly audience: string | undefined;
  readonly resource: string | undefined;
  readonly scopes: readonly string[];
  /** Every audience that the token names. An opaque token names none. */
  readonly audiences: readonly string[];
  /** Which of `org`, `audience` and `scope` the token's own claims bear out. */
  readonly confirmed: readonly string[];
  /** The id behind `org`, where the provider's config says to resolve slugs. */
  readonly orgId: string | undefined;
  /** The id behind `workspace`, likewise. */
  readonly workspaceId: string | undefined;
}

/** What a host rule gives for a URL. */
export interface HostCredential {
  /** For protocols that need a username beside the token. */
  readonly username: string;
  readonly token: Token;
}

/** Checks and converts a reply. Behind a forwarded socket it is another machine's word. */
export function tokenFromReply(reply: wire.Token | undefined): Token {
  if (reply === undefined || !fitsHeader(reply.token)) {
    throw new AuthdError(
      "INVALID_TOKEN",
      "the daemon sent a token that is empty or is not printable ASCII",
      "run `auth-client doctor`",
    );
  }

  const secret = new Secret(reply.token);
  const isApiKey = reply.kind === wire.TokenKind.API_KEY;
  const expiresAt = Math.min(Number(reply.expiresAt), LAST_UNIX_TIME);
  return {
    secret,
    kind: isApiKey ? "api-key" : "bearer",
    header: isApiKey
      ? { name: "X-API-Key", value: secret }
      : { name: "Authorization", value: new Secret(`Bearer ${reply.token}`) },
    expiresAt: expiresAt > 0 ? new Date(expiresAt * 1000) : undefined,
    provider: reply.provider || undefined,
    profile: reply.profile || undefined,
    org: reply.org || undefined,
    workspace: reply.workspace || undefined,
    audience: reply.audience || undefined,
    resource: reply.resource || undefined,
    scopes: reply.scopes,
    audiences: reply.audiences,
    confirmed: reply.confirmed,
    orgId: reply.orgId || undefined,
    workspaceId: reply.workspaceId || undefined,
  };
}

/** Whether it is printable ASCII. `fetch` would quote anything else in its error. */
export function fitsHeader(text: string): boolean {
  return /^[ -~]+$/.test(text);
}
