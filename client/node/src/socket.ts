// Where the socket is, and whose it is, on Linux and macOS.
//
// Node cannot ask the kernel who listens. It can see who owns the socket's file, which is who made
// it, and make sure that the file it checked is the one it connects to.

import { once } from "node:events";
import { existsSync, type Stats, statSync } from "node:fs";
import { lstat, open, readFile, realpath } from "node:fs/promises";
import { createConnection, type Socket } from "node:net";
import { userInfo } from "node:os";
import { dirname, isAbsolute, join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

import { AuthdError, codeOf, messageOf } from "./errors.js";

const IS_MACOS = process.platform === "darwin";
const STATE_UNDER_HOME = IS_MACOS ? "Library/Application Support/authd" : ".local/state/authd";
const MAX_SOCKET_PATH_BYTES = IS_MACOS ? 103 : 107;

const CONNECT_MS = 10_000;
const FULL_BACKLOG_PAUSE_MS = 5;

const NOBODY_LISTENS: readonly unknown[] = ["ENOENT", "ECONNREFUSED", "ECONNRESET"];

/** What Linux reports for every user that has no id in the caller's user namespace. */
const OVERFLOW_UID = 65534;

/** Linux's flag for a handle that only names a file. `fs.constants` lacks it. */
const O_PATH = 0o10000000;

const WRITABLE_BY_OTHERS = 0o022;
const STICKY = 0o1000;

/** The daemon's directory when AUTHD_HOME is not set. */
export function defaultHome(): string {
  const named = process.env.HOME ?? "";
  const home = isAbsolute(named) ? named : homeInUserDatabase();

  // Container runtimes set HOME=/ for a user they do not know.
  if (resolve(home) === "/" || !isDirectory(home)) {
    return `/tmp/authd-${process.geteuid?.() ?? ""}`;
  }
  return join(home, STATE_UNDER_HOME);
}

/** Connects to a socket of this user's, or gives `undefined` if nobody listens. */
export async function connectToOwn(path: string): Promise<Socket | undefined> {
  const uid = ownUid();
  checkLength(path);

  try {
    const canPin = process.platform === "linux" && existsSync("/proc/self/fd");
    return await (canPin ? connectPinned(path, uid) : connectInSafeDirectory(path, uid));
  } catch (cause) {
    if (NOBODY_LISTENS.includes(codeOf(cause))) {
      return undefined;
    }
    throw new AuthdError(
      "DAEMON_UNREACHABLE",
      `cannot use the socket ${path}: ${messageOf(cause)}`,
      "check that AUTHD_SOCK or AUTHD_HOME leads to a working daemon of your own",
    );
  }
}

/** Connects through a handle on the checked file, so that no other can take its place. */
async function connectPinned(path: string, uid: number): Promise<Socket> {
  const handle = await open(path, O_PATH);
  try {
    await checkOwner(await handle.stat(), uid);
    return await connectPatiently(`/proc/self/fd/${handle.fd}`);
  } finally {
    await handle.close();
  }
}

/** Connects only where no other user could replace the checked file or a directory above it. */
export async function connectInSafeDirectory(path: string, uid: number): Promise<Socket> {
  const real = await realpath(path);

  for (const directory of directoriesAbove(real)) {
    const { uid: owner, mode } = await lstat(directory);
    const isOpen = (mode & WRITABLE_BY_OTHERS) !== 0 && (mode & STICKY) === 0;
    if (isOpen || (owner !== uid && owner !== 0)) {
      throw new Error(`another user can change the directory ${directory}`);
    }
  }

  await checkOwner(await lstat(real), uid);
  return connectPatiently(real);
}

async function checkOwner(file: Stats, uid: number): Promise<void> {
  if (file.uid !== uid) {
    throw new Error(`it belongs to another user (uid ${file.uid}, and yours is ${uid})`);
  }
  if (uid === OVERFLOW_UID && !(await isEveryUserMapped())) {
    throw new Error(`in a user namespace, uid ${uid} could be any other user`);
  }
}

async function isEveryUserMapped(): Promise<boolean> {
  try {
    return /^\s*0\s+0\s+4294967295\s*$/.test(await readFile("/proc/self/uid_map", "utf8"));
  } catch {
    return IS_MACOS;
  }
}

/** Waits while the listener's backlog is full. */
async function connectPatiently(path: string): Promise<Socket> {
  const deadline = performance.now() + CONNECT_MS;

  for (;;) {
    const socket = createConnection({ path });
    try {
      await once(socket, "connect");
      // An error that comes before the next owner listens would end the process.
      return socket.on("error", () => socket.destroy());
    } catch (cause) {
      if (codeOf(cause) !== "EAGAIN" || performance.now() > deadline) {
        throw cause;
      }
    }
    await sleep(FULL_BACKLOG_PAUSE_MS);
  }
}

/** From the root down, so that each is safe before what is in it is looked at. */
function directoriesAbove(path: string): string[] {
  const parent = dirname(path);
  return parent === path ? [] : [...directoriesAbove(parent), parent];
}

function ownUid(): number {
  if (process.geteuid === undefined) {
    throw new AuthdError(
      "DAEMON_UNREACHABLE",
      `the Node library cannot reach the daemon on ${process.platform}`,
      "run `auth-client token` from your program, or set AUTHD_TOKEN",
    );
  }
  return process.geteuid();
}

function checkLength(path: string): void {
  const length = Buffer.byteLength(path);
  if (length > MAX_SOCKET_PATH_BYTES) {
    throw new AuthdError(
      "CONFIG",
      `the socket path is too long (${length} bytes, ` +
        `and this system allows ${MAX_SOCKET_PATH_BYTES}): ${path}`,
      "use a shorter path, such as with AUTHD_HOME",
    );
  }
}

function homeInUserDatabase(): string {
  try {
    return resolve("/", userInfo().homedir);
  } catch {
    return "/";
  }
}

function isDirectory(path: string): boolean {
  try {
    return statSync(path).isDirectory();
  } catch {
    return false;
  }
}
