// One request of a chain of redirects, and how the Fetch standard makes the next from it.

import { isHttp } from "./scope.js";

const REDIRECT_STATUSES = [301, 302, 303, 307, 308];

/** Dropped with the body, when a redirect turns a request into a GET. */
const BODY_HEADERS = [
  "content-encoding",
  "content-language",
  "content-length",
  "content-location",
  "content-type",
];

/** The caller's own headers that `fetch` sends to no other origin. */
const ORIGIN_HEADERS = ["authorization", "cookie", "host", "proxy-authorization"];

/** A request with no token on it. */
export interface Hop {
  readonly url: URL;
  readonly method: string;
  readonly headers: Headers;
  readonly body: Exclude<RequestInit["body"], undefined>;
}

/** The first hop. The body of a `Request` is read into memory, so that it can be sent again. */
export async function firstHop(input: string | URL | Request, init: RequestInit): Promise<Hop> {
  const request = typeof input === "string" || input instanceof URL ? undefined : input;
  return {
    url: urlOf(input),
    method: init.method ?? request?.method ?? "GET",
    headers: new Headers(init.headers ?? request?.headers),
    body: init.body ?? (request?.body ? await request.arrayBuffer() : null),
  };
}

/** The URL that `fetch` would ask for. */
export function urlOf(input: string | URL | Request): URL {
  return new URL(typeof input === "string" || input instanceof URL ? input : input.url);
}

/** Whether the body can be sent again. A stream cannot. */
export function canRepeat(hop: Hop): boolean {
  return typeof hop.body !== "object" || hop.body === null || !(Symbol.asyncIterator in hop.body);
}

/** Where a response redirects to, or `undefined` if it does not. */
export function locationOf(response: Response): string | undefined {
  const location = response.headers.get("location");
  if (location === null || !REDIRECT_STATUSES.includes(response.status)) {
    return undefined;
  }
  // A header arrives as Latin-1, and `fetch` reads this one as UTF-8.
  return Buffer.from(location, "latin1").toString("utf8");
}

/** The hop that a redirect leads to. It throws a `TypeError` where `fetch` would. */
export function nextHop(hop: Hop, status: number, location: string): Hop {
  const url = new URL(location, hop.url);
  if (!isHttp(url)) {
    throw new TypeError("fetch failed: the redirect is not to an HTTP URL");
  }

  const headers = new Headers(hop.headers);
  if (url.origin !== hop.url.origin) {
    deleteAll(headers, ORIGIN_HEADERS);
  }

  if (becomesGet(hop.method.toUpperCase(), status)) {
    deleteAll(headers, BODY_HEADERS);
    return { url, method: "GET", headers, body: null };
  }
  if (!canRepeat(hop)) {
    throw new TypeError("fetch failed: a streamed body cannot follow a redirect");
  }
  return { ...hop, url, headers };
}

function becomesGet(method: string, status: number): boolean {
  if (status === 303) {
    return method !== "GET" && method !== "HEAD";
  }
  return method === "POST" && (status === 301 || status === 302);
}

function deleteAll(headers: Headers, names: readonly string[]): void {
  for (const name of names) {
    headers.delete(name);
  }
}
