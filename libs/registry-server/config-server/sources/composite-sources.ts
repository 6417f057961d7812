import { type Clock, type Log, Slicer } from '#common';
import type { ConfigQuery } from '#protocol';
import { Feed, type Subscribable } from '../../registry/change-log.js';
import { NotInSourceError } from './config-errors.js';
import type { ConfigSources, Freshness, SourceView } from './config-source.js';
import { FolderSource } from './folder-source.js';
import { Gate } from './gate.js';
import { GitSource } from './git-source.js';
import { checkQuery } from './query-check.js';
import { RefusedSource } from './refused-source.js';
import type { Plan } from './source-plan.js';
import { allOf, type Source, type SourceContext, SourceGroup } from './source.js';
import { FOLDER_TIMES, type FolderTimes } from './watched-folder.js';

/** All the sources of a registry, in order. A single source is a composite with one entry. */
export class CompositeSources extends SourceGroup implements ConfigSources {
  readonly changes: Subscribable<[]>;
  private started = false;

  constructor(
    private readonly plan: Plan,
    clock: Clock,
    private readonly log: Log,
    times: FolderTimes = FOLDER_TIMES,
  ) {
    const changes = new Feed<[]>();
    const context: SourceContext = {
      clock,
      log,
      slicer: new Slicer(clock),
      disk: new Gate(2),
      remoteGit: new Gate(16),
      localGit: new Gate(4),
      changed: () => changes.emit(),
    };
    super(
      plan.sources.map((source): Source => {
        if (source.kind === 'native') return new FolderSource(source, context, times);
        return source.kind === 'git' ? new GitSource(source, context) : new RefusedSource(source);
      }),
    );
    this.changes = changes;
  }

  override start(): void {
    if (this.started) return;
    this.started = true;
    for (const warning of this.plan.warnings) this.log.warn(warning);
    super.start();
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
}
