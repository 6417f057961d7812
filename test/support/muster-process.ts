import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { eventually } from './eventually.js';
import { Program } from './processes.js';
import { RegistryHttp } from './registry-http.js';

const ENTRY = 'dist/apps/registry/main.js';
export const MAIN = fileURLToPath(new URL(`../../${ENTRY}`, import.meta.url));

export interface MusterSetup {
  /** The port to listen on. By default the system picks a free port. */
  port?: number;
  host?: string;
  /**
   * The server's working folder, where it reads its configuration and saves its state. By default it is a temporary
   * folder that is removed when the server exits.
   */
  cwd?: string;
  env?: Record<string, string>;
  /** A command to put before `node`, for example one that runs the server in a network namespace. */
  prefix?: string[];
  /** The root folder of another built copy of the project, such as an earlier release, to run instead of this one. */
  root?: string;
}

/** A standalone registry server that runs from `dist` as a child process. `stopPrograms` ends the process. */
export class MusterProcess extends RegistryHttp {
  readonly port: number;

  constructor(
    readonly program: Program,
    url: string,
  ) {
    super(url);
    this.port = Number(new URL(url).port);
  }
}

export function spawnMuster(
  args: string[] = [],
  { port = 0, host = '127.0.0.1', cwd, env, prefix = [], root }: MusterSetup = {},
) {
  const folder = cwd ?? mkdtempSync(join(tmpdir(), 'muster-'));
  const [command, ...rest] = [...prefix, process.execPath, root ? join(root, ENTRY) : MAIN];
  const program = new Program(
    command,
    [...rest, `--server.port=${port}`, `--server.address=${host}`, ...args],
    {
      cwd: folder,
      env: { ...process.env, ...env },
    },
  );
  if (!cwd) void program.exited.then(() => rmSync(folder, { recursive: true, force: true }));
  return program;
}

/**
 * Starts the standalone server, which `npm run build` must have built, and resolves when its port is open. A server
 * that has peers may still answer list requests with 403 at that point, until it has copied their registry.
 */
export async function startMuster(args: string[] = [], setup: MusterSetup = {}) {
  const program = spawnMuster(args, setup);
  const url = await eventually(() => {
    const found = /Listening at (https?:\S+\/eureka\/)/.exec(program.output)?.[1];
    if (!found && program.child.exitCode === null)
      throw new Error(`Muster is not listening:\n${program.output}`);
    return found;
  }, 60_000);
  if (!url) throw new Error(`Muster exited:\n${program.output}`);
  return new MusterProcess(program, url);
}
