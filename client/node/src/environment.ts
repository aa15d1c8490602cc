// The AUTHD_* variables that select a token or stand in for one.

import { create } from "@bufbuild/protobuf";

import { AuthdError } from "./errors.js";
import * as wire from "./generated/authd_pb.js";
import { fitsHeader, type Token, tokenFromReply } from "./token.js";

const MAX_TOKEN_BYTES = 64 * 1024;

/** Strongest first. */
const CREDENTIAL_VARIABLES = [
  { name: "AUTHD_TOKEN", kind: wire.TokenKind.BEARER },
  { name: "AUTHD_API_KEY", kind: wire.TokenKind.API_KEY },
];

/** A variable's value, trimmed. It is empty if the variable is unset or blank. */
export function variable(name: string): string {
  return process.env[name]?.trim() ?? "";
}

/** The selection variables and the working directory, which the daemon cannot see itself. */
export function ambient(): wire.Ambient {
  return create(wire.AmbientSchema, {
    provider: variable("AUTHD_PROVIDER"),
    org: variable("AUTHD_ORG"),
    workspace: variable("AUTHD_WORKSPACE"),
    audience: variable("AUTHD_AUDIENCE"),
    profile: variable("AUTHD_PROFILE"),
    directory: workingDirectory(),
  });
}

/** The credential that stands in for the daemon, if a variable holds one. */
export function givenToken(selection?: wire.Selection): Token | undefined {
  for (const { name, kind } of CREDENTIAL_VARIABLES) {
    const value = variable(name);
    // A token that `auth-client exec` exported is the command's own, and answers no request.
    if (value === "" || fingerprint(value) === variable("AUTHD_EXPORTED")) {
      continue;
    }

    const reply = create(wire.TokenSchema, {
      token: bareCredential(name, value),
      kind,
      org: selection?.org || (selection?.ambient?.org ?? ""),
      workspace: selection?.workspace || (selection?.ambient?.workspace ?? ""),
    });
    return tokenFromReply(reply);
  }

  return undefined;
}

/** FNV-1a, as `auth-client` puts it in AUTHD_EXPORTED. It protects nothing. */
function fingerprint(token: string): string {
  let state = 0xcbf29ce484222325n;
  for (const byte of Buffer.from(token)) {
    state = BigInt.asUintN(64, (state ^ BigInt(byte)) * 0x100000001b3n);
  }
  return state.toString(16).padStart(16, "0");
}

function bareCredential(name: string, value: string): string {
  const token = value.replace(/^bearer(?: +|$)/i, "");
  const fault = faultOf(token);
  if (fault !== undefined) {
    throw new AuthdError("USAGE", `${name} ${fault}`, "set it to the credential alone");
  }
  return token;
}

function faultOf(token: string): string | undefined {
  if (token === "") {
    return "holds no credential";
  }
  if (!fitsHeader(token)) {
    return "holds a line break or another character that is not printable ASCII";
  }
  if (token.length > MAX_TOKEN_BYTES) {
    return `is longer than the limit of ${MAX_TOKEN_BYTES} bytes`;
  }
  return undefined;
}

function workingDirectory(): string {
  try {
    return process.cwd();
  } catch {
    return "";
  }
}
