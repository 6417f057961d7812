import { timerDelay, waitAtMost } from '#common';
import type { ConfigQuery } from '#protocol';
import { NothingToServeError, SourceUnavailableError } from './config-errors.js';
import type { Freshness, SourceFile, SourceView } from './config-source.js';
import { codeOf } from './folder-reader.js';
import { areSameRefs, GitMirror, parseRefs, type Refs } from './git-mirror.js';
import { GitObjects } from './git-objects.js';
import { GitError, isRefusedLogin } from './git-program.js';
import { GitSnapshot, type SnapshotParts } from './git-snapshot.js';
import type { RepositoryPlan } from './source-plan.js';
import type { Source, SourceContext } from './source.js';

/** How often a remote is asked if `refresh-rate` is 0, and while it is failing. */
const POLL_MS = 5000;
/** The waits after one, two and more refused logins in a row. Trying a wrong password often can lock its account. */
const LOGIN_WAITS_MS = [10_000, 30_000, 90_000, 300_000];
/** For this long after the start, requests wait for the first clone. Later ones get 503 until it has finished. */
const FIRST_CLONE_WAIT_MS = 30_000;
/** Spring takes a `timeout` of 0 to mean none. */
const LONGEST_TIMEOUT_MS = 60_000;
/** Spring's `timeout` is for each step of a connection, and listing a remote's branches takes about three. */
const STEPS_OF_A_LISTING = 3;
const REPAIR_INTERVAL_MS = 60_000;

/**
 * Follows one remote. A check lists the remote's branches and tags, and fetches only if they differ from those being
 * served. One check runs at a time, and a failed one leaves the last snapshot in place.
 */
export class GitRepository implements Source {
  private snapshot: GitSnapshot | undefined;
  /** Why the last check failed. */
  private failure: string | undefined;
  /** Whether the current check has outlasted the patience of a request. */
  private overdue = false;
  private checkedOnce = false;
  private running: Promise<void> | undefined;
  /** What requests wait for. It covers a check that has not begun yet, so that each new request can join it. */
  private nextCheck: Promise<void> | undefined;
  /** Is set from the start until the first snapshot or failure, for at most `FIRST_CLONE_WAIT_MS`. */
  private opening: Promise<void> | undefined;
  private endOpening: () => void = () => undefined;
  private repairedAt = -Infinity;
  private refusedLogins = 0;
  /** The last folder in which a copy from an earlier run was looked for. */
  private searchedHome = '';
  private timer: NodeJS.Timeout | undefined;
  private upkeep: NodeJS.Timeout | undefined;
  private readonly closing = new AbortController();
  private readonly mirror: GitMirror;
  private readonly parts: SnapshotParts;
  private readonly timeoutMs: number;

  constructor(
    private readonly plan: RepositoryPlan,
    private readonly context: SourceContext,
  ) {
    const { slicer } = context;
    this.mirror = new GitMirror(plan, context, this.closing.signal);
    const objects = new GitObjects(this.mirror, slicer);
    this.parts = {
      plan,
      objects,
      slicer,
      linkLeaves: (path) => context.linkLeaves(plan.name, path),
      unreadable: (error) => this.unreadable(error),
    };
    this.timeoutMs = plan.settings.timeout * 1000 || LONGEST_TIMEOUT_MS;
  }

  start(): void {
    const opened = new Promise<void>((resolve) => {
      this.endOpening = resolve;
    });
    this.opening = waitAtMost(FIRST_CLONE_WAIT_MS, opened).then(() => {
      this.opening = undefined;
    });
    this.upkeep = setInterval(() => this.lookAfterCopy().catch(() => undefined), POLL_MS).unref();
    void this.check();
  }

  async close(): Promise<void> {
    this.closing.abort();
    clearTimeout(this.timer);
    clearInterval(this.upkeep);
    await this.running;
    await this.mirror.close();
  }

  catchUp(query: ConfigQuery, freshness: Freshness): Promise<void> | undefined {
    if (this.opening) return this.opening.then(() => this.catchUp(query, freshness));
    if (!this.snapshot || this.failure !== undefined || this.overdue || freshness.mayBeStale)
      return undefined;
    // A copy that was kept across a restart may be old, so the first check is waited for at any `refresh-rate`.
    if (this.plan.settings.refreshRate !== 0 && this.checkedOnce) return undefined;
    // A request that arrives during a check waits for two of them, and `timeout` is for both together.
    this.nextCheck ??= this.running
      ? waitAtMost(this.timeoutMs, this.waitForNextCheck())
      : this.waitForNextCheck();
    return this.nextCheck;
  }

  async views(query: ConfigQuery): Promise<SourceView[]> {
    if (!this.snapshot) await this.opening;
    if (this.snapshot) return this.snapshot.views(query);
    throw new NothingToServeError(this.describe(this.failure ?? 'it is still being cloned'));
  }

  defaultFiles(): Iterable<SourceFile> {
    return this.snapshot?.defaultFiles() ?? [];
  }

  problems(): string[] {
    if (this.failure !== undefined) return [this.describe(this.failure)];
    if (this.overdue) return [this.describe(`there was no answer for ${this.timeoutMs / 1000} s`)];
    if (this.snapshot && !this.snapshot.hasDefaultLabel) return [this.describeMissingLabel()];
    return this.snapshot || this.opening ? [] : [this.describe('it is still being cloned')];
  }

  private async waitForNextCheck(): Promise<void> {
    await this.waitForRunningCheck();
    this.nextCheck = undefined;
    if (this.failure !== undefined || this.overdue) return;
    void this.check();
    await this.waitForRunningCheck();
  }

  private async waitForRunningCheck(): Promise<void> {
    const { running } = this;
    if (running === undefined) return;
    await waitAtMost(this.timeoutMs, running);
    if (this.running === running) this.overdue = true;
  }

  private check(): Promise<void> {
    if (this.closing.signal.aborted) return Promise.resolve();
    clearTimeout(this.timer);
    this.running ??= this.update().then(
      () => this.checked(undefined),
      (error: unknown) => this.checked(reasonOf(error)),
    );
    return this.running;
  }

  /** Restores a copy that has been deleted, and moves into a `basedir` that has become free, at any `refresh-rate`. */
  private async lookAfterCopy(): Promise<void> {
    if (this.running) return;
    await this.mirror.findHome();
    const isDue = this.failure === undefined ? await this.mirror.needsClone() : this.mayHaveKeptCopy;
    if (isDue) await this.check();
  }

  private get mayHaveKeptCopy(): boolean {
    return this.snapshot === undefined && this.searchedHome !== this.mirror.home;
  }

  private async update(): Promise<void> {
    const { mirror } = this;
    const { slicer } = this.context;
    if (!this.checkedOnce || this.failure !== undefined || (await mirror.needsClone()))
      await mirror.prepare();
    if (this.mayHaveKeptCopy) {
      this.searchedHome = mirror.home;
      if (await mirror.exists())
        await this.publish().catch(() => {
          mirror.damaged = true;
        });
    }
    const refs = await slicer.run(parseRefs(await mirror.listRemote(STEPS_OF_A_LISTING * this.timeoutMs)));
    if (!(await mirror.needsClone()) && (await this.isServed(refs))) return;
    await mirror.update(refs);
    await this.publish().catch((error: unknown) => {
      this.noteDamage(error);
      throw error;
    });
  }

  private async publish(): Promise<void> {
    const refs = await this.context.slicer.run(parseRefs(await this.mirror.listOwn()));
    const snapshot = new GitSnapshot(refs, this.parts);
    await snapshot.preload();
    if (!snapshot.hasDefaultLabel && (this.snapshot?.hasDefaultLabel ?? true))
      this.context.log.warn(this.describeMissingLabel());
    this.snapshot = snapshot;
    this.endOpening();
    if (!this.closing.signal.aborted) this.context.changed();
  }

  private isServed(refs: Refs): boolean | Promise<boolean> {
    return this.snapshot !== undefined && this.context.slicer.run(areSameRefs(refs, this.snapshot.refs));
  }

  private checked(failure: string | undefined): void {
    const before = this.failure;
    this.failure = failure;
    this.running = undefined;
    this.overdue = false;
    this.checkedOnce = true;
    this.endOpening();
    if (this.closing.signal.aborted) return;
    const { log } = this.context;
    const result = this.snapshot
      ? 'Its last commits are still served.'
      : this.consequence('Requests that need it get 503.');
    if (failure !== undefined && failure !== before) log.warn(`${this.describe(failure)} ${result}`);
    if (failure === undefined && before !== undefined)
      log.log(`The source ${this.plan.name} can be read now.`);

    this.refusedLogins = isRefusedLogin(failure) ? this.refusedLogins + 1 : 0;
    const delayMs = this.delayOfNextCheck();
    if (delayMs < Infinity) this.timer = setTimeout(() => this.check(), timerDelay(delayMs)).unref();
  }

  private delayOfNextCheck(): number {
    if (this.refusedLogins > 0)
      return LOGIN_WAITS_MS[Math.min(this.refusedLogins, LOGIN_WAITS_MS.length) - 1]!;
    const rateMs = this.plan.settings.refreshRate * 1000 || POLL_MS;
    return Math.min(rateMs < 0 ? Infinity : rateMs, this.failure === undefined ? Infinity : POLL_MS);
  }

  private unreadable(error: unknown): never {
    if (error instanceof SourceUnavailableError) throw error;
    if (this.noteDamage(error)) void this.check();
    throw new SourceUnavailableError(this.describe(reasonOf(error)));
  }

  /** If `git` cannot read the copy, somebody has removed files from it, and it is cloned anew. */
  private noteDamage(error: unknown): boolean {
    const now = this.context.clock.monotonicMs();
    const isDamage = error instanceof GitError && error.exitCode !== undefined;
    if (!isDamage || now - this.repairedAt < REPAIR_INTERVAL_MS) return false;
    this.repairedAt = now;
    this.mirror.damaged = true;
    return true;
  }

  private describeMissingLabel(): string {
    const result = this.consequence('A request that names no label gets 404.');
    return `The source ${this.plan.name} has no branch or tag for its default-label. ${result}`;
  }

  private consequence(unlessSkipped: string): string {
    return this.context.skipsFailures ? 'Answers leave it out.' : unlessSkipped;
  }

  private describe(reason: string): string {
    return `The source ${this.plan.name} cannot be read: ${reason}.`;
  }
}

function reasonOf(error: unknown): string {
  return error instanceof GitError ? error.message : `its copy on the disk cannot be used (${codeOf(error)})`;
}
