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
  /** By default a free one. */
  port?: number;
  host?: string;
  /** Where it finds its files and keeps its state. By default a new folder, removed when it exits. */
  cwd?: string;
  env?: Record<string, string>;
  /** A command that runs the program, as in a network namespace. */
  prefix?: string[];
  /** Another built checkout to run. */
  root?: string;
}

/** The built standalone server, running. `stopPrograms` ends it. */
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

/** Resolves when the port is open; a node with peers may still answer lists with 403. Needs `npm run build`. */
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
