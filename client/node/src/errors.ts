// The one error type.

const REASONS = [
  "OTHER",
  "USAGE",
  "CONFIG",
  "LOGIN_REQUIRED",
  "DENIED",
  "INVALID_TOKEN",
  "PROVIDER_UNAVAILABLE",
  "REFRESH_OUTCOME_UNKNOWN",
  "KEYRING_LOCKED",
  "STORE_UNAVAILABLE",
  "AGENT_LOCKED",
  "DAEMON_UNREACHABLE",
  "NO_HOST_RULE",
  "SECRET_REQUIRED",
  "LIFETIME_TOO_SHORT",
  "LIMIT_EXCEEDED",
] as const;

/** Why a call failed. The proto describes each. One that is newer than this list is `OTHER`. */
export type Reason = (typeof REASONS)[number];

/**
 * A failure. Act on `reason`, and show `message`, which ends with the `remedy`.
 *
 * It never holds a secret or a control character.
 */
export class AuthdError extends Error {
  override readonly name = "AuthdError";
  readonly reason: Reason;
  /** What to do next, if anything is known to help. */
  readonly remedy: string | undefined;

  constructor(reason: Reason, message: string, remedy?: string) {
    super(printable(remedy ? `${message}; ${remedy}` : message));
    this.reason = reason;
    this.remedy = remedy ? printable(remedy) : undefined;
  }
}

/** The daemon went away, so the same call could work on a new connection. */
export class DaemonGone extends Error {
  constructor(readonly failure: AuthdError) {
    super(failure.message);
  }
}

/** The reason with this name on the wire. */
export function reasonNamed(name: string): Reason {
  return REASONS.find((reason) => reason === name) ?? "OTHER";
}

/** Replaces whatever could move a cursor, split a line or reorder text. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\u2028-\u202e\u2066-\u2069]/gu, "\ufffd");
}

/** The code of a system error, such as `ENOENT`. */
export function codeOf(error: unknown): unknown {
  return error instanceof Error && "code" in error ? error.code : undefined;
}

/** The message of whatever was thrown. */
export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
