// Calls that connect, start the daemon, and outlive its restart.

import { once, setMaxListeners } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";

import {
  create,
  type DescMessage,
  type MessageInitShape,
  type MessageShape,
} from "@bufbuild/protobuf";

import { Connection } from "./connection.js";
import { type Daemon, notRunning, startDaemon } from "./daemon.js";
import { DaemonGone, printable } from "./errors.js";
import { decode, encode, warningsOf } from "./grpc.js";
import { connectToOwn } from "./socket.js";

/** The pauses before each new try of a call that met a daemon going away. */
const RETRY_PAUSES_MS = [0, 20, 100, 250, 500, 1000, 2000];

const MAX_REMEMBERED_WARNINGS = 64;

/** A method of the generated service. */
interface Method<Input extends DescMessage, Output extends DescMessage> {
  readonly name: string;
  readonly input: Input;
  readonly output: Output;
}

/** The way to one daemon. Its calls share a connection. */
export class Channel {
  readonly #daemon: Daemon;
  readonly #warned = new Set<string>();
  #connection: Connection | undefined;
  #connecting: Promise<Connection | undefined> | undefined;

  constructor(daemon: Daemon) {
    this.#daemon = daemon;
  }

  /** Makes a call that is safe to repeat, and repeats it if the daemon goes away meanwhile. */
  async call<Input extends DescMessage, Output extends DescMessage>(
    method: Method<Input, Output>,
    request: MessageInitShape<Input>,
    signal: AbortSignal | undefined,
  ): Promise<MessageShape<Output>> {
    const body = encode(method.input, create(method.input, request));

    for (let tries = 0; ; tries += 1) {
      signal?.throwIfAborted();
      const connection = await unlessAborted(this.#connect(), signal);
      if (connection === undefined && tries === 0 && !this.#daemon.mayStart) {
        throw notRunning(this.#daemon);
      }

      try {
        return await this.#callOnce(connection, method, body, signal);
      } catch (error) {
        if (!(error instanceof DaemonGone)) {
          throw error;
        }
        connection?.retire();
        if (tries === RETRY_PAUSES_MS.length) {
          throw error.failure;
        }
      }

      await unlessAborted(sleep(RETRY_PAUSES_MS[tries]), signal);
    }
  }

  /** Emits each warning once, since the daemon repeats it in every reply. */
  warn(warnings: readonly string[]): void {
    for (const warning of warnings) {
      if (this.#warned.has(warning)) {
        continue;
      }
      if (this.#warned.size >= MAX_REMEMBERED_WARNINGS) {
        this.#warned.clear();
      }
      this.#warned.add(warning);
      process.emitWarning(printable(warning), "AuthdWarning");
    }
  }

  async #callOnce<Output extends DescMessage>(
    connection: Connection | undefined,
    method: Method<DescMessage, Output>,
    body: Uint8Array,
    signal: AbortSignal | undefined,
  ): Promise<MessageShape<Output>> {
    if (connection === undefined) {
      // It was there a moment ago, so whoever runs it may be restarting it.
      throw new DaemonGone(notRunning(this.#daemon));
    }

    const reply = await connection.exchange(method.name, body, signal);
    this.warn(warningsOf(reply));
    return decode(method.output, reply);
  }

  /** The open connection, or a new one. It gives `undefined` if nobody listens. */
  async #connect(): Promise<Connection | undefined> {
    if (this.#connection?.isOpen) {
      return this.#connection;
    }

    this.#connecting ??= this.#open().finally(() => {
      this.#connecting = undefined;
    });
    return this.#connecting;
  }

  async #open(): Promise<Connection | undefined> {
    let socket = await connectToOwn(this.#daemon.socket);
    if (socket === undefined && this.#daemon.mayStart) {
      await startDaemon(this.#daemon);
      socket = await connectToOwn(this.#daemon.socket);
    }

    this.#connection = socket && new Connection(socket);
    return this.#connection;
  }
}

/** Stops waiting when the signal aborts. The work goes on, since other calls may share it. */
async function unlessAborted<T>(work: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (signal === undefined) {
    return work;
  }

  // Any number of calls may share one signal, as they may with `fetch`.
  setMaxListeners(Infinity, signal);

  const finished = new AbortController();
  try {
    await Promise.race([work, once(signal, "abort", { signal: finished.signal })]);
  } finally {
    finished.abort();
  }
  signal.throwIfAborted();
  return work;
}
