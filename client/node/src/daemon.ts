// Finding the daemon, and starting it.

import { execFile } from "node:child_process";
import { constants } from "node:fs";
import { access, stat } from "node:fs/promises";
import { delimiter, isAbsolute, join, resolve } from "node:path";

import { variable } from "./environment.js";
import { AuthdError, codeOf } from "./errors.js";
import { defaultHome } from "./socket.js";

/** For an `auth-client` that hangs. It gives up by itself after 45 seconds. */
const START_MS = 60_000;

const EXIT_CONFIG = 2;

const START_REMEDY = "run `auth-client daemon start`";

/** Where a daemon listens, and whether this client may start it. */
export interface Daemon {
  readonly socket: string;
  readonly isNamedOutright: boolean;
  readonly mayStart: boolean;
  /** AUTHD_HOME as an absolute path, or empty. */
  readonly customHome: string;
}

/** The daemon at a socket that the caller names. */
export function daemonAt(socket: string): Daemon {
  return { socket, isNamedOutright: true, mayStart: false, customHome: "" };
}

/** The daemon of AUTHD_SOCK, else of AUTHD_HOME, else the user's own. */
export function daemonFromEnvironment(autostart: boolean): Daemon {
  const { AUTHD_SOCK: socket, AUTHD_HOME: chosen } = process.env;
  if (socket) {
    return daemonAt(socket);
  }

  const customHome = chosen ? resolve(chosen) : "";
  return {
    socket: join(customHome || defaultHome(), "authd.sock"),
    isNamedOutright: false,
    mayStart: autostart && ["", "0", "false"].includes(variable("AUTHD_NO_AUTOSTART")),
    customHome,
  };
}

/** Runs `auth-client daemon start`, which starts one daemon however many callers ask. */
export async function startDaemon(daemon: Daemon): Promise<void> {
  const program = await findAuthClient();
  // These name this client's daemon, even if the variables have changed since it was made.
  const env = { ...process.env, AUTHD_SOCK: "", AUTHD_HOME: daemon.customHome };

  await new Promise<void>((succeed, fail) => {
    execFile(program, ["daemon", "start"], { env, timeout: START_MS }, (error, _, stderr) => {
      if (error === null) {
        succeed();
      } else {
        fail(startFailure(codeOf(error) ?? error.signal, stderr));
      }
    });
  });
}

/** The error for a socket on which nobody listens. */
export function notRunning(daemon: Daemon): AuthdError {
  const remedy = daemon.isNamedOutright
    ? "start or forward the daemon that serves it, or unset AUTHD_SOCK"
    : START_REMEDY;
  return new AuthdError("DAEMON_UNREACHABLE", `no daemon is running at ${daemon.socket}`, remedy);
}

/** Searches PATH, less its relative entries: they would run a file of the current project. */
async function findAuthClient(): Promise<string> {
  for (const directory of (process.env.PATH ?? "").split(delimiter)) {
    const program = join(directory, "auth-client");
    if (isAbsolute(program) && (await isExecutable(program))) {
      return program;
    }
  }

  throw new AuthdError(
    "DAEMON_UNREACHABLE",
    "cannot start the daemon: auth-client is not on PATH",
    "install authd, or add its directory to PATH",
  );
}

async function isExecutable(path: string): Promise<boolean> {
  try {
    await access(path, constants.X_OK);
    return (await stat(path)).isFile();
  } catch {
    return false;
  }
}

/** Passes on the `error:` and `hint:` lines of `auth-client`. */
function startFailure(status: unknown, output: string): AuthdError {
  const message = /^error: (.*)$/m.exec(output)?.[1];
  const remedy = /^hint: (.*)$/m.exec(output)?.[1];
  return new AuthdError(
    status === EXIT_CONFIG ? "CONFIG" : "DAEMON_UNREACHABLE",
    message ?? `cannot start the daemon: auth-client ended with ${String(status)}`,
    remedy ?? START_REMEDY,
  );
}
