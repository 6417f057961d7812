import type { Clock, Gate, Log, Slicer } from '#common';
import type { ConfigSources, SourceFile } from './config-source.js';

/** One entry of a composite, or the only source. It is given only queries that `checkQuery` has accepted. */
export type Source = Omit<ConfigSources, 'changes'>;

/** What all the sources of a registry share. */
export interface SourceContext {
  readonly clock: Clock;
  readonly log: Log;
  readonly slicer: Slicer;
  /** Limits the calls to the file system, which share four threads with the rest of the process. */
  readonly disk: Gate;
  /** Limits the `git` processes that talk to a remote. */
  readonly remoteGit: Gate;
  /** Limits the `git` processes that read a copy, so that they never wait behind a remote that hangs. */
  readonly localGit: Gate;
  /** Whether answers leave out a source that has nothing to serve. */
  readonly skipsFailures: boolean;
  /** Warns that a link of a source is treated as missing, unless that has been logged already. */
  linkLeaves(source: string, path: string): void;
  /** Announces that a file, branch or tag has changed. */
  changed(): void;
}

/** Joins the waits of several sources. Returns `undefined` if none of them has to wait. */
export function allOf(waits: readonly (Promise<void> | undefined)[]): Promise<void> | undefined {
  return waits.some(Boolean)
    ? Promise.all(waits.filter((wait) => wait !== undefined)).then(() => undefined)
    : undefined;
}

/** Does for several sources at once what needs no query. */
export class SourceGroup {
  constructor(protected readonly sources: readonly Source[]) {}

  start(): void {
    for (const source of this.sources) source.start();
  }

  async close(): Promise<void> {
    await Promise.all(this.sources.map((source) => source.close()));
  }

  *defaultFiles(): Iterable<SourceFile> {
    for (const source of this.sources) yield* source.defaultFiles();
  }

  problems(): string[] {
    return this.sources.flatMap((source) => source.problems());
  }
}
