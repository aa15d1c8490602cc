// One HTTP/2 connection to the daemon. grpc-js is not used, because it opens its own sockets.

import { type ClientHttp2Session, type ClientHttp2Stream, connect } from "node:http2";
import type { Socket } from "node:net";

import { AuthdError, messageOf } from "./errors.js";
import { lost, MAX_BODY_BYTES, type Reply } from "./grpc.js";

/** A silent daemon is pinged at this interval, and given up on after this many silent intervals. */
const PING_MS = 3000;
const MAX_SILENT_INTERVALS = 5;

/** For a daemon that answers pings and never the call. A confirmation prompt can take minutes. */
const REPLY_MS = 15 * 60 * 1000;

/** What a restricted socket allows. It holds until the daemon has sent its own limit. */
const FIRST_CONCURRENT_CALLS = 8;

/** A connection that keeps the process alive only while a call is in progress. */
export class Connection {
  readonly #session: ClientHttp2Session;
  #calls = 0;
  #silentIntervals = 0;
  #watchdog: NodeJS.Timeout | undefined;

  constructor(socket: Socket) {
    this.#session = connect("http://localhost", {
      createConnection: () => socket,
      peerMaxConcurrentStreams: FIRST_CONCURRENT_CALLS,
    });
    // Each call learns of an error from its own stream.
    this.#session.on("error", () => undefined);
    this.#session.unref();
  }

  /** Whether it takes new calls. */
  get isOpen(): boolean {
    return !this.#session.closed && !this.#session.destroyed;
  }

  /** Takes no more calls, and lets those in progress finish. */
  retire(): void {
    this.#session.close();
  }

  /** Sends a request to a method of `authd.v1.Authd`, and collects the whole reply. */
  async exchange(method: string, body: Uint8Array, signal?: AbortSignal): Promise<Reply> {
    this.#callStarted();
    try {
      return await collect(this.#send(method, body, signal));
    } catch (cause) {
      signal?.throwIfAborted();
      throw cause instanceof AuthdError ? cause : lost(messageOf(cause));
    } finally {
      this.#callEnded();
    }
  }

  #send(method: string, body: Uint8Array, signal?: AbortSignal): ClientHttp2Stream {
    const headers = {
      ":method": "POST",
      ":path": `/authd.v1.Authd/${method}`,
      "content-type": "application/grpc",
      te: "trailers",
    };
    const stream = this.#session.request(headers, signal && { signal });
    stream.setTimeout(REPLY_MS, () => stream.destroy(stuck()));
    return stream.end(body);
  }

  #callStarted(): void {
    this.#calls += 1;
    if (this.#calls > 1) {
      return;
    }

    this.#session.ref();
    this.#silentIntervals = 0;
    // Intervals are counted, not timed, so that a blocked event loop is not blamed on the daemon.
    this.#watchdog = setInterval(() => {
      this.#checkPulse();
    }, PING_MS);
  }

  #callEnded(): void {
    this.#calls -= 1;
    if (this.#calls === 0) {
      clearInterval(this.#watchdog);
      this.#session.unref();
    }
  }

  #checkPulse(): void {
    this.#silentIntervals += 1;
    if (this.#silentIntervals >= MAX_SILENT_INTERVALS) {
      this.#session.destroy(stuck());
    }
    if (this.#session.destroyed) {
      return;
    }

    this.#session.ping((error) => {
      if (error === null) {
        this.#silentIntervals = 0;
      }
    });
  }
}

function collect(stream: ClientHttp2Stream): Promise<Reply> {
  return new Promise((succeed, fail) => {
    const metadata: Reply["metadata"] = {};
    const chunks: Buffer[] = [];
    let length = 0;

    for (const event of ["response", "trailers"]) {
      stream.on(event, (headers: Reply["metadata"]) => Object.assign(metadata, headers));
    }
    stream.on("data", (chunk: Buffer) => {
      chunks.push(chunk);
      length += chunk.length;
      if (length > MAX_BODY_BYTES) {
        stream.destroy(new AuthdError("LIMIT_EXCEEDED", "the daemon's reply is longer than 4 MiB"));
      }
    });
    stream.on("error", fail);
    stream.on("close", () => {
      succeed({ metadata, body: Buffer.concat(chunks) });
    });
  });
}

function stuck(): AuthdError {
  return new AuthdError(
    "DAEMON_UNREACHABLE",
    "the daemon does not answer, and may be suspended or stuck",
    "try again, or run `auth-client doctor`",
  );
}
