import { createHash, randomBytes, randomInt } from 'node:crypto';
import { once } from 'node:events';
import { access, readdir, realpath, rm, symlink } from 'node:fs/promises';
import { connect, createServer, type Server } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

/**
 * Thrown when a state folder must not be used, as when another node has it. Unlike a disk error, this stops
 * the start.
 */
export class RefusedFolderError extends Error {
  override readonly name = 'RefusedFolderError';
}

const LOCK_NAME = /^lock-[0-9a-f]{12}$/;
/** On macOS the path of a socket may have at most 103 bytes, and the lock's file name takes 18 of them. */
const MAX_FOLDER_BYTES = 85;
const ATTEMPTS = 4;

/**
 * Keeps two processes from using one state folder. The lock is a Unix socket in the folder, on which the
 * holder listens, or a named pipe on Windows. The kernel refuses connections once that process has died, so a
 * crash never leaves the folder locked. Each process listens on a socket of its own before it looks for
 * others, so if two start together, at least one of them sees the other.
 */
export class FolderLock {
  private constructor(
    private readonly server: Server,
    private readonly file: string | undefined,
  ) {}

  /** Throws `RefusedFolderError` when another process holds the folder. */
  static async acquire(folder: string): Promise<FolderLock> {
    for (let attempt = 1; attempt <= ATTEMPTS; attempt++) {
      const lock = await (process.platform === 'win32'
        ? this.byPipe(folder)
        : withShortPath(folder, (short) => this.bySocket(folder, short)));
      if (lock) return lock;
      // Two processes that start together may each see the other and give up. A random wait lets one of them
      // retry first.
      await sleep(randomInt(60));
    }
    throw new RefusedFolderError(
      `another process keeps its registry in ${folder}. Stop it, or give this node a folder of its own with muster.storage.dir.`,
    );
  }

  /** Whether a process has locked the folder and has died without releasing it. On Windows this is never known. */
  static async isAbandoned(folder: string): Promise<boolean> {
    const names = (await readdir(folder)).filter((name) => LOCK_NAME.test(name));
    if (names.length === 0) return false;
    const held = await withShortPath(folder, (short) =>
      Promise.all(names.map((name) => isHeld(join(short, name)))),
    );
    return !held.includes(true);
  }

  private static async bySocket(folder: string, short: string): Promise<FolderLock | undefined> {
    const own = `lock-${randomBytes(6).toString('hex')}`;
    const lock = new FolderLock(await listen(join(short, own)), join(folder, own));
    let alone = false;
    try {
      for (const name of await readdir(folder)) {
        if (name === own || !LOCK_NAME.test(name)) continue;
        if (await isHeld(join(short, name))) return undefined;
        await rm(join(folder, name), { force: true });
      }
      alone = await lock.isIntact();
      return alone ? lock : undefined;
    } finally {
      if (!alone) await lock.release();
    }
  }

  private static async byPipe(folder: string): Promise<FolderLock | undefined> {
    const name = createHash('sha256')
      .update((await realpath(folder)).toLowerCase())
      .digest('hex');
    try {
      return new FolderLock(await listen(`\\\\.\\pipe\\muster-${name}`), undefined);
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code === 'EADDRINUSE') return undefined;
      throw error;
    }
  }

  /** Returns false if the lock's socket has been deleted, for example together with its folder. */
  async isIntact(): Promise<boolean> {
    if (this.file === undefined) return true;
    return access(this.file).then(
      () => true,
      () => false,
    );
  }

  async release(): Promise<void> {
    await new Promise((resolve) => this.server.close(resolve));
    // A socket file that cannot be removed does no harm, because nobody listens on it any more.
    if (this.file) await rm(this.file, { force: true }).catch(() => undefined);
  }
}

async function listen(path: string): Promise<Server> {
  const server = createServer((socket) => socket.destroy()).unref();
  // The socket is writable by all, so that a process of another user can connect to it to test the lock.
  // Later errors are ignored, because failing to accept such a connection does not release the lock.
  await once(server.listen({ path, exclusive: true, writableAll: true }), 'listening');
  return server.on('error', () => undefined);
}

async function isHeld(path: string): Promise<boolean> {
  const socket = connect(path);
  try {
    await once(socket, 'connect');
    return true;
  } catch (error) {
    return !['ECONNREFUSED', 'ENOENT', 'ENOTSOCK'].includes((error as NodeJS.ErrnoException).code ?? '');
  } finally {
    socket.destroy();
  }
}

/**
 * Calls `use` with a path to the folder that is short enough for a socket, through a temporary symbolic link
 * if need be.
 */
async function withShortPath<T>(folder: string, use: (short: string) => Promise<T>): Promise<T> {
  if (Buffer.byteLength(folder) <= MAX_FOLDER_BYTES) return use(folder);
  const parent = Buffer.byteLength(tmpdir()) < MAX_FOLDER_BYTES - 20 ? tmpdir() : '/tmp';
  const link = join(parent, `muster-${randomBytes(6).toString('hex')}`);
  await symlink(folder, link);
  try {
    return await use(link);
  } finally {
    await rm(link, { force: true });
  }
}
