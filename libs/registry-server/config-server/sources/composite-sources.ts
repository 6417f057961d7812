import { type Clock, type Log, Slicer } from '#common';
import type { ConfigQuery } from '#protocol';
import { Feed } from '../../registry/change-log.js';
import { NotInSourceError } from './config-errors.js';
import type { ConfigSources, Freshness, SourceFile, SourceView } from './config-source.js';
import { FolderSource } from './folder-source.js';
import { Gate } from './gate.js';
import { checkQuery } from './query-check.js';
import { RefusedSource } from './refused-source.js';
import type { Plan } from './source-plan.js';
import { allOf, type Source, type SourceContext } from './source.js';
import { FOLDER_TIMES, type FolderTimes } from './watched-folder.js';

/** All the sources of a registry, in order. A single source is a composite with one entry. */
export class CompositeSources implements ConfigSources {
  readonly changes: Feed<[]> = new Feed();
  private readonly sources: readonly Source[];
  private started = false;

  constructor(
    private readonly plan: Plan,
    clock: Clock,
    private readonly log: Log,
    times: FolderTimes = FOLDER_TIMES,
  ) {
    const context: SourceContext = {
      log,
      slicer: new Slicer(clock),
      disk: new Gate(2),
      remoteGit: new Gate(8),
      localGit: new Gate(4),
      changed: () => this.changes.emit(),
    };
    this.sources = plan.sources.map((source) => {
      if (source.kind === 'native') return new FolderSource(source, context, times);
      return new RefusedSource(
        source.kind === 'refused'
          ? source
          : { ...source, kind: 'refused', reason: 'Git is not supported yet' },
      );
    });
  }

  start(): void {
    if (this.started) return;
    this.started = true;
    for (const warning of this.plan.warnings) this.log.warn(warning);
    for (const source of this.sources) source.start();
  }

  async close(): Promise<void> {
    this.started = true;
    await Promise.all(this.sources.map((source) => source.close()));
  }

  catchUp(query: ConfigQuery, freshness: Freshness): Promise<void> | undefined {
    return allOf(this.sources.map((source) => source.catchUp(query, freshness)));
  }

  async views(query: ConfigQuery): Promise<readonly SourceView[]> {
    checkQuery(query);
    if (this.sources.length === 1) return this.sources[0]!.views(query);
    const results = await Promise.allSettled(this.sources.map((source) => source.views(query)));
    const errors = results.flatMap((result): unknown[] =>
      result.status === 'rejected' ? [result.reason] : [],
    );
    const failure = errors.find((error) => !(error instanceof NotInSourceError));
    if (failure) throw failure;
    if (errors.length > 0 && (!this.plan.skipsMissingLabels || errors.length === results.length))
      throw errors[0];
    // As in Spring, an answer from several sources has no version.
    return results
      .flatMap((result) => (result.status === 'fulfilled' ? result.value : []))
      .map((view) => ({ ...view, version: undefined }));
  }

  *defaultFiles(): Iterable<SourceFile> {
    for (const source of this.sources) yield* source.defaultFiles();
  }

  problems(): string[] {
    return this.sources.flatMap((source) => source.problems());
  }
}
