import { type Clock, type Log, messageOf } from '#common';
import type { ConfigQuery } from '#protocol';
import { Feed } from '../../registry/change-log.js';
import { SourceUnavailableError } from '../sources/config-errors.js';
import type { ConfigSources } from '../sources/config-source.js';
import { AnswerBuilder, type BuilderContext } from './answer-builder.js';
import { BoundedCache } from '../sources/bounded-cache.js';
import type {
  AnswerOptions,
  Caller,
  ConfigAnswer,
  ConfigRepository,
  DocumentFormat,
  EnvironmentAnswer,
  FileAnswer,
} from './config-repository.js';
import { FairGate } from './fair-gate.js';
import { applicationOf } from './fair-queue.js';
import { FileParser } from './file-parser.js';
import { GoodVersions } from './good-versions.js';
import { ImportedFiles } from './imported-files.js';
import { Pacer } from './pacer.js';

const MAX_CACHED_ANSWERS = 20_000;
const MAX_CACHED_BYTES = 64 * 1024 * 1024;
const READ_AGAIN_MS = 5000;
const BUILDS_AT_ONCE = 32;
const BUILDS_PER_APPLICATION = 4;
const GONE = 'The client has gone.';

interface Build {
  readonly answer: Promise<ConfigAnswer>;
  readonly callers: Caller[];
}

export type RepositoryRules = Pick<BuilderContext, 'settings' | 'decryption' | 'platform'>;

/** Keeps each answer ready until a source changes, and checks the default label's files in the background. */
export class CachedRepository implements ConfigRepository {
  readonly changes: Feed<[]> = new Feed();
  private readonly answers: BoundedCache<ConfigAnswer> = new BoundedCache(
    MAX_CACHED_ANSWERS,
    MAX_CACHED_BYTES,
  );
  /** The answers that wait for their turn, or are being built from the sources as they are now. */
  private readonly building: Map<string, Build> = new Map();
  private readonly builds: FairGate = new FairGate(BUILDS_AT_ONCE, BUILDS_PER_APPLICATION);
  private readonly pacer: Pacer;
  private readonly files: GoodVersions;
  private readonly imports: ImportedFiles;
  private readonly closed: AbortController = new AbortController();
  private readonly unsubscribe: () => void;
  private checking: Promise<void> | undefined;
  private readingAgain: Promise<void> | undefined;

  constructor(
    private readonly sources: ConfigSources,
    private readonly rules: RepositoryRules,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {
    this.pacer = new Pacer(clock);
    this.files = new GoodVersions(new FileParser(this.pacer, rules.decryption), clock, log, () => {
      this.readingAgain ??= this.readAgain();
    });
    this.imports = new ImportedFiles(sources);
    this.unsubscribe = sources.changes.subscribe(() => this.onChange());
  }

  environment(query: ConfigQuery, caller: Caller): Promise<EnvironmentAnswer> {
    return this.answer('environment', query, caller, (builder) => builder.environment());
  }

  document(query: ConfigQuery, format: DocumentFormat, options: AnswerOptions): Promise<ConfigAnswer> {
    const { resolvePlaceholders } = options;
    return this.answer(`${format} ${resolvePlaceholders}`, query, options, (builder) =>
      builder.document(format, resolvePlaceholders),
    );
  }

  file(query: ConfigQuery, path: string, options: AnswerOptions & { binary: boolean }): Promise<FileAnswer> {
    const { resolvePlaceholders, binary } = options;
    return this.answer(`file ${resolvePlaceholders} ${binary} ${path}`, query, options, (builder) =>
      builder.file(path, resolvePlaceholders, binary),
    );
  }

  problems(): string[] {
    return [...this.sources.problems(), ...this.files.problems()];
  }

  start(): void {
    this.sources.start();
    this.checking ??= this.checkFiles();
  }

  async close(): Promise<void> {
    this.closed.abort();
    this.unsubscribe();
    this.pacer.close();
    this.files.close();
    await this.sources.close();
    await Promise.all([this.checking, this.readingAgain]);
  }

  private async answer<Answer extends ConfigAnswer>(
    kind: string,
    query: ConfigQuery,
    caller: Caller,
    build: (builder: AnswerBuilder) => Promise<Answer>,
  ): Promise<Answer> {
    const catchingUp = this.sources.catchUp(query, caller);
    if (catchingUp) await catchingUp;
    if (caller.hasGone?.()) throw new SourceUnavailableError(GONE);
    const key = JSON.stringify([kind, query.name, query.profiles, query.label]);
    const known = this.answers.get(key);
    if (known) return known as Answer;
    const shared = this.building.get(key);
    shared?.callers.push(caller);
    if (shared) return shared.answer as Promise<Answer>;

    const callers = [caller];
    const isCurrent = (): boolean => this.building.get(key)?.callers === callers;
    const building = this.builds.run(applicationOf(query), () => {
      if (!callers.every(({ hasGone }) => hasGone?.())) return this.builderFor(query).then(build);
      // The entry goes at once, so that no new caller joins a build that has been given up.
      if (isCurrent()) this.building.delete(key);
      throw new SourceUnavailableError(GONE);
    });
    this.building.set(key, { answer: building, callers });
    try {
      const answer = await building;
      // A change empties `building`, so an answer that was built across one is not kept.
      if (isCurrent()) this.answers.set(key, answer, answer.body.length + 2 * key.length);
      return answer;
    } finally {
      if (isCurrent()) this.building.delete(key);
    }
  }

  private async builderFor(query: ConfigQuery): Promise<AnswerBuilder> {
    const { revision } = this.files;
    return new AnswerBuilder(query, await this.sources.views(query), {
      ...this.rules,
      pacer: this.pacer,
      load: ({ file, extension, importedAs }) => {
        if (importedAs !== undefined) this.imports.note(file, extension, query);
        return this.files.load(file, extension, revision);
      },
      warn: ({ file }, sentence) => this.files.warnOnce(`import ${file.key} ${sentence}`, sentence),
      noteFlaw: (sentence) => this.files.noteFlaw(sentence, revision),
    });
  }

  private onChange(): void {
    this.answers.clear();
    this.building.clear();
    this.files.noteChange();
    this.checking ??= this.checkFiles();
    this.changes.emit();
  }

  /** Checks the default label's files, and does so again if they changed meanwhile. */
  private async checkFiles(): Promise<void> {
    try {
      for (let checked = -1; checked !== this.files.revision;) {
        await this.pacer.pause();
        checked = this.files.revision;
        await this.files.checkAll(this.sources, this.imports, this.pacer);
      }
    } catch (error) {
      if (!this.closed.signal.aborted) this.log.warn(`Cannot check the served files: ${messageOf(error)}`);
    }
    this.checking = undefined;
  }

  /** A source does not announce that a file which it failed to read has become readable, so this finds out. */
  private async readAgain(): Promise<void> {
    const { signal } = this.closed;
    while (!signal.aborted) {
      await this.clock.sleep(READ_AGAIN_MS, { signal, ref: false }).catch(() => undefined);
      if (!signal.aborted && (await this.files.readAgain())) this.onChange();
      if (!this.files.hasUnread()) break;
    }
    this.readingAgain = undefined;
  }
}
