// What a program asks for.

import { create } from "@bufbuild/protobuf";

import { AuthdError } from "./errors.js";
import * as wire from "./generated/authd_pb.js";

const MAX_TTL_SECONDS = 2 ** 32 - 1;

/**
 * Which token is wanted. What is `undefined` comes from the environment, then from the config.
 *
 * A blank value is refused, so that an empty variable of yours cannot yield a broader token.
 */
export interface TokenOptions {
  readonly profile?: string | undefined;
  readonly provider?: string | undefined;
  readonly org?: string | undefined;
  /** Travels beside the token, and is never part of it. */
  readonly workspace?: string | undefined;
  readonly audience?: string | undefined;
  /** An RFC 8707 resource. */
  readonly resource?: string | undefined;
  readonly scopes?: readonly string[] | undefined;
  /** Renews a token that has less than this left. */
  readonly minTtlSeconds?: number | undefined;
  /** Passes over the cached token, as after a server has refused it. */
  readonly forceRefresh?: boolean | undefined;
  /** Asks for the login's ID token. */
  readonly idToken?: boolean | undefined;
}

const OPTION_NAMES: readonly string[] = [
  "profile",
  "provider",
  "org",
  "workspace",
  "audience",
  "resource",
  "scopes",
  "minTtlSeconds",
  "forceRefresh",
  "idToken",
] satisfies (keyof TokenOptions)[];

/** Checks the options, which may come from untyped code, and puts them in the daemon's terms. */
export function buildRequest(options: TokenOptions, ambient?: wire.Ambient): wire.GetTokenRequest {
  const unknown = Object.keys(options).find((name) => !OPTION_NAMES.includes(name));
  if (unknown !== undefined) {
    throw new AuthdError(
      "USAGE",
      `\`${unknown}\` is not an option`,
      `use ${OPTION_NAMES.join(", ")}`,
    );
  }

  return create(wire.GetTokenRequestSchema, {
    selection: {
      profile: optional("profile", options.profile),
      provider: optional("provider", options.provider),
      org: optional("org", options.org),
      workspace: optional("workspace", options.workspace),
      audience: optional("audience", options.audience),
      resource: optional("resource", options.resource),
      scopes: scopes(options.scopes),
      ambient,
    },
    minTtlSeconds: seconds(options.minTtlSeconds),
    forceRefresh: Boolean(options.forceRefresh),
    idToken: Boolean(options.idToken),
  });
}

function optional(name: string, value: unknown): string {
  return value === undefined ? "" : notBlank(name, value);
}

function notBlank(name: string, value: unknown): string {
  if (typeof value !== "string") {
    throw new AuthdError("USAGE", `the ${name} is not a string`, "give a string, or leave it out");
  }
  if (value.trim() === "") {
    throw new AuthdError("USAGE", `the ${name} is blank`, "give a value, or leave it out");
  }
  return value;
}

function scopes(value: unknown = []): string[] {
  if (!Array.isArray(value)) {
    throw new AuthdError("USAGE", "`scopes` is not an array", "give an array of strings");
  }
  return Array.from(value, (scope) => notBlank("scope", scope));
}

function seconds(value: unknown = 0): number {
  if (typeof value !== "number" || Number.isNaN(value) || value < 0) {
    throw new AuthdError("USAGE", "`minTtlSeconds` is not valid", "give a number of zero or more");
  }
  return Math.min(Math.ceil(value), MAX_TTL_SECONDS);
}
