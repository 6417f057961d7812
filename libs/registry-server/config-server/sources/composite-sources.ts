import { type Clock, Gate, type Log, Slicer } from '#common';
import type { ConfigQuery } from '#protocol';
import { Feed, type Subscribable } from '../../registry/change-log.js';
import { NothingToServeError, NotInSourceError } from './config-errors.js';
import type { ConfigSources, Freshness, SourceView } from './config-source.js';
import { FolderSource } from './folder-source.js';
import { removeAbandonedFolders } from './git-folders.js';
import { GitSource } from './git-source.js';
import { cloneWarnings } from './local-clones.js';
import { checkQuery } from './query-check.js';
import { RefusedSource } from './refused-source.js';
import type { Plan } from './source-plan.js';
import { allOf, type Source, type SourceContext, SourceGroup } from './source.js';
import { FOLDER_TIMES, type FolderTimes } from './watched-folder.js';

const MAX_LOGGED_LINKS = 100;

/** All the sources of a registry, in order. A single source is a composite with one entry. */
export class CompositeSources extends SourceGroup implements ConfigSources {
  readonly changes: Subscribable<[]>;
  /** Is told why a source that has nothing to serve was left out of an answer. */
  onSkip: ((reason: string) => void) | undefined;
  private started = false;
  private sweeping: Promise<void> | undefined;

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
      skipsFailures: plan.skipsFailures,
      linkLeaves: linkWarner(log),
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
    for (const warning of [...this.plan.warnings, ...cloneWarnings(this.plan)]) this.log.warn(warning);
    if (this.plan.sources.some(({ kind }) => kind === 'git')) this.sweeping = removeAbandonedFolders();
    super.start();
  }

  override async close(): Promise<void> {
    await Promise.all([super.close(), this.sweeping]);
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
    const failures = errors.filter((error) => !(error instanceof NotInSourceError));
    if (errors.length > 0 && (!this.plan.skipsFailures || errors.length === results.length))
      throw failures[0] ?? errors[0];
    for (const failure of failures) {
      // The end of any other failure is not announced, so an answer without that source would never be replaced.
      if (!(failure instanceof NothingToServeError)) throw failure;
      this.onSkip?.(failure.message);
    }
    // As in Spring, an answer from several sources has no version.
    return results
      .flatMap((result) => (result.status === 'fulfilled' ? result.value : []))
      .map((view) => ({ ...view, version: undefined }));
  }
}

function linkWarner(log: Log): SourceContext['linkLeaves'] {
  const logged = new Set<string>();
  return (source, path) => {
    const line = `The link ${JSON.stringify(path.slice(0, 300))} of the source ${source} is treated as missing, because it does not end inside its search location or repository.`;
    if (logged.has(line) || logged.size >= MAX_LOGGED_LINKS) return;
    logged.add(line);
    log.warn(line);
  };
}
