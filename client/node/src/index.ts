/**
 * Gets short-lived tokens from authd, and starts it if need be.
 *
 * ```ts
 * const apiFetch = originFetch("https://api.example.com", { org: "acme" });
 * const response = await apiFetch("https://api.example.com/orders");
 * ```
 *
 * Ask before each request: the daemon caches and renews, so a program needs no cache of its own.
 * Warnings go to `process.emitWarning`, with the name `AuthdWarning`.
 *
 * @packageDocumentation
 */

export { type CallOptions, Client, type ClientOptions } from "./client.js";
export { AuthdError, type Reason } from "./errors.js";
export { type FetchOptions, hostRuleFetch, originFetch } from "./fetch.js";
export type { TokenOptions } from "./options.js";
export { type HostCredential, Secret, type Token, type TokenKind } from "./token.js";
