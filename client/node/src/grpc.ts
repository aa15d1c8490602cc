// gRPC's framing and status, for calls with one request and one reply.

import type { IncomingHttpHeaders } from "node:http2";
import { unescape } from "node:querystring";

import { type DescMessage, fromBinary, type MessageShape, toBinary } from "@bufbuild/protobuf";
import { anyIs } from "@bufbuild/protobuf/wkt";

import { AuthdError, DaemonGone, reasonNamed } from "./errors.js";
import { type ErrorInfo, ErrorInfoSchema, StatusSchema } from "./generated/status_pb.js";

/** Before each message: one byte for whether it is compressed, and four for its length. */
const PREFIX_BYTES = 5;

export const MAX_BODY_BYTES = PREFIX_BYTES + 4 * 1024 * 1024;

const OK = "0";
const RESOURCE_EXHAUSTED = "8";
const OUT_OF_RANGE = "11";
const UNIMPLEMENTED = "12";

/** A call's headers and trailers together, and its body. */
export interface Reply {
  readonly metadata: IncomingHttpHeaders;
  readonly body: Buffer;
}

/** The body of a request. */
export function encode<Schema extends DescMessage>(
  schema: Schema,
  request: MessageShape<Schema>,
): Buffer {
  const message = toBinary(schema, request);
  return Buffer.concat([prefixFor(message), message]);
}

/** The message in a reply. A failed call throws `AuthdError` or `DaemonGone`. */
export function decode<Schema extends DescMessage>(
  schema: Schema,
  reply: Reply,
): MessageShape<Schema> {
  if (reply.metadata["grpc-status"] !== OK) {
    throw failureOf(reply);
  }

  const message = reply.body.subarray(PREFIX_BYTES);
  if (!prefixFor(message).equals(reply.body.subarray(0, PREFIX_BYTES))) {
    throw unreadable();
  }
  return parse(schema, message);
}

/** What the daemon had to say to the person, whether or not the call worked. */
export function warningsOf(reply: Reply): string[] {
  return binaryValues(reply, "authd-warning-bin").map((text) => text.toString("utf8"));
}

/** The error for a connection that ended before the call did. */
export function lost(cause: string): DaemonGone {
  return new DaemonGone(
    new AuthdError(
      "DAEMON_UNREACHABLE",
      `lost the connection to the daemon: ${cause}`,
      "try again, or run `auth-client doctor`",
    ),
  );
}

function failureOf(reply: Reply): AuthdError | DaemonGone {
  const message = unescape(String(reply.metadata["grpc-message"] ?? "it ended the call"));
  const info = errorInfoOf(reply);
  if (info !== undefined) {
    const failure = new AuthdError(reasonNamed(info.reason), message, info.metadata.remedy);
    return failure.reason === "DAEMON_UNREACHABLE" ? new DaemonGone(failure) : failure;
  }

  switch (reply.metadata["grpc-status"]) {
    case UNIMPLEMENTED:
      return new AuthdError(
        "DAEMON_UNREACHABLE",
        "the running daemon is older than this client",
        "run `auth-client daemon stop`; the next call starts the new one",
      );
    case RESOURCE_EXHAUSTED:
    case OUT_OF_RANGE:
      return new AuthdError("LIMIT_EXCEEDED", message);
    default:
      return lost(message);
  }
}

function errorInfoOf(reply: Reply): ErrorInfo | undefined {
  return binaryValues(reply, "grpc-status-details-bin")
    .flatMap((status) => parse(StatusSchema, status).details)
    .filter((detail) => anyIs(detail, ErrorInfoSchema))
    .map((detail) => parse(ErrorInfoSchema, detail.value))
    .find((info) => info.domain === "authd");
}

/** The values of a `-bin` key. They are base64, and Node joins repeated ones with commas. */
function binaryValues(reply: Reply, name: string): Buffer[] {
  const values = reply.metadata[name]?.toString().split(",") ?? [];
  return values.map((value) => Buffer.from(value, "base64"));
}

function prefixFor(message: Uint8Array): Buffer {
  const prefix = Buffer.alloc(PREFIX_BYTES);
  prefix.writeUInt32BE(message.length, 1);
  return prefix;
}

function parse<Schema extends DescMessage>(
  schema: Schema,
  bytes: Uint8Array,
): MessageShape<Schema> {
  try {
    return fromBinary(schema, bytes);
  } catch {
    throw unreadable();
  }
}

function unreadable(): AuthdError {
  return new AuthdError(
    "DAEMON_UNREACHABLE",
    "the daemon's reply cannot be read",
    "check that AUTHD_SOCK or AUTHD_HOME leads to a working daemon of your own",
  );
}
