import { type Clock, type Log, LogRateLimiter, type Steps } from '#common';
import { excerpt } from '#protocol';
import { SourceUnavailableError } from '../sources/config-errors.js';
import type { ConfigSources, SourceFile } from '../sources/config-source.js';
import { BoundedCache } from '../sources/bounded-cache.js';
import type { Failure, FileParser } from './file-parser.js';
import { type Extension, extensionOf, type ParsedFile } from './files/parsed-file.js';
import type { ImportedFiles } from './imported-files.js';
import type { Pacer } from './pacer.js';

const MIB = 1024 * 1024;
const MAX_FILES = 50_000;
const MAX_TRACKED_PROBLEMS = 1000;
const MAX_LISTED_PROBLEMS = 20;
/** Files that are read together share one `git` process. */
const FILES_PER_BATCH = 32;
/** A file that is back within this time after it was removed still has its good version. */
const REMOVED_MS = 10_000;

/** Hidden files and folders, and Helm's templates, are seldom configuration. They are read only if a request needs one. */
const UNRELATED = /(?:^|\/)(?:\.|templates\/)/;
const SHARED = /(?:^|\/)application[-.][^/]*$/;

interface GoodVersion {
  readonly parsed: ParsedFile;
  readonly contentId: string;
  readonly revision: number;
}

interface Problem extends Failure {
  readonly file: SourceFile;
  readonly extension: Extension;
  readonly sentence: string;
  /** False for a file that was never readable and is not a shared one, which may be anything. */
  readonly isConfiguration: boolean;
}

/** Keeps the last good version of each file, and knows which files are broken now. */
export class GoodVersions {
  /** The default label's files have a cache of their own, so that requests for other labels cannot push them out. */
  private readonly ofDefaultLabel: BoundedCache<GoodVersion> = new BoundedCache(MAX_FILES, 128 * MIB);
  private readonly ofOtherLabels: BoundedCache<GoodVersion> = new BoundedCache(MAX_FILES, 32 * MIB);
  private defaultKeys: ReadonlySet<string> = new Set();
  /** Those of `defaultKeys` that lie in a searched folder, and so are known without a request. */
  private listedKeys: ReadonlySet<string> = new Set();
  /** When each file that the default label has lately lost was found to be gone. */
  private readonly removedAt: Map<string, number> = new Map();
  private readonly broken: Map<string, Problem> = new Map();
  /** What to say of each file that is served although it has a value that cannot be decrypted. */
  private readonly undecrypted: Map<string, string> = new Map();
  /** The files with one of those two problems that a request has needed since the last change. */
  private readonly needed: Set<string> = new Set();
  /** What requests have found wrong with imports since the last change. */
  private readonly flaws: Set<string> = new Set();
  /** The latest check of each file that is being checked. Checks of one file end in the order in which they began. */
  private readonly checks: Map<string, Promise<unknown>> = new Map();
  private readonly logged: BoundedCache<string> = new BoundedCache(10 * MAX_TRACKED_PROBLEMS, Infinity);
  private readonly limiter: LogRateLimiter;
  private isClosed: boolean = false;
  /** Counts the changes to the sources. */
  revision: number = 0;

  constructor(
    private readonly parser: FileParser,
    private readonly clock: Clock,
    private readonly log: Log,
    /** Is called when a file could not be read for a reason that may pass. */
    private readonly onUnread: () => void,
  ) {
    this.limiter = new LogRateLimiter(clock, 100, 1);
  }

  /** Returns the file, or its last good version if it is broken. `revision` is that at which `file` was looked up. */
  async load(file: SourceFile, extension: Extension, revision: number): Promise<ParsedFile> {
    const result = await this.check(file, extension, revision, true);
    if (typeof result === 'string') throw new SourceUnavailableError(result);
    return result;
  }

  /** Forgets the problems that only requests have found, which come back with the next request that meets them. */
  noteChange(): void {
    this.revision++;
    this.needed.clear();
    this.flaws.clear();
    for (const [key, at] of this.removedAt) {
      if (this.clock.monotonicMs() - at < REMOVED_MS) break;
      this.removedAt.delete(key);
      this.ofDefaultLabel.delete(key);
    }
    for (const problems of [this.broken, this.undecrypted])
      for (const key of problems.keys()) if (!this.defaultKeys.has(key)) problems.delete(key);
  }

  /** Counts it as a problem, until the next change to a source, that an answer lacks something which a file asks for. */
  noteFlaw(sentence: string, revision: number): void {
    if (revision === this.revision && this.flaws.size < MAX_TRACKED_PROBLEMS) this.flaws.add(sentence);
  }

  /** Checks the files of the default label. Only those that changed since the last check are read. */
  async checkAll(sources: ConfigSources, imports: ImportedFiles, pacer: Pacer): Promise<void> {
    const { revision } = this;
    const imported = await imports.current(pacer);
    const changed = await pacer.run(this.changedAmong(withExtensions(sources.defaultFiles(), imported)));
    while (changed.length > 0) {
      await pacer.pause();
      const batch = changed.splice(0, FILES_PER_BATCH);
      await Promise.all(batch.map(([file, extension]) => this.check(file, extension, revision, false)));
    }
  }

  hasUnread(): boolean {
    return [...this.broken.values()].some(({ mayPass }) => mayPass);
  }

  /** Stops noting problems, because reads that a shutdown cuts short are not problems of the files. */
  close(): void {
    this.isClosed = true;
  }

  /** Tries again the files that could not be read, and returns whether any could be now. */
  async readAgain(): Promise<boolean> {
    const unread = [...this.broken.values()].filter(({ mayPass }) => mayPass);
    const { revision } = this;
    for (const { file, extension } of unread) await this.check(file, extension, revision, false);
    return unread.some(({ file }) => !this.broken.get(file.key)?.mayPass);
  }

  problems(): string[] {
    const broken = [...this.broken]
      .filter(
        ([key, { isConfiguration }]) => this.needed.has(key) || (isConfiguration && this.listedKeys.has(key)),
      )
      .map(([, { sentence }]) => sentence);
    const undecrypted = [...this.undecrypted]
      .filter(([key]) => this.needed.has(key) || this.listedKeys.has(key))
      .map(([, sentence]) => sentence);
    const listed = [...new Set([...broken, ...undecrypted, ...this.flaws])].sort();
    const more = listed.splice(MAX_LISTED_PROBLEMS).length;
    return more === 0 ? listed : [...listed, `${more} more files have problems.`];
  }

  /** Logs a warning about a file, unless it is the one that was last logged under the same `key`. */
  warnOnce(key: string, sentence: string): void {
    if (this.logged.get(key) === sentence || !this.limiter.take()) return;
    this.logged.set(key, sentence, 0);
    this.log.warn(sentence);
  }

  /** Notes which files the default label has now, and returns those of them that need a check. */
  private *changedAmong(files: ReturnType<typeof withExtensions>): Steps<[SourceFile, Extension][]> {
    const keys = new Set<string>();
    const listedKeys = new Set<string>();
    const changed: [SourceFile, Extension][] = [];
    for (const [file, extension, isListed] of files) {
      yield;
      const problem = this.broken.get(file.key);
      if (!extension || keys.has(file.key)) continue;
      keys.add(file.key);
      if (isListed) listedKeys.add(file.key);
      this.removedAt.delete(file.key);
      const good = this.goodVersion(file.key);
      const isSound = !problem && !this.undecrypted.has(file.key) && !good?.parsed.undecrypted;
      if (isSound && this.ofDefaultLabel.get(file.key)?.contentId === file.contentId) continue;
      if (problem || good || !UNRELATED.test(file.path)) changed.push([file, extension]);
    }
    for (const key of this.defaultKeys) {
      yield;
      if (keys.has(key)) continue;
      this.removedAt.set(key, this.clock.monotonicMs());
      this.broken.delete(key);
      this.undecrypted.delete(key);
      this.logged.delete(key);
    }
    this.defaultKeys = keys;
    this.listedKeys = listedKeys;
    return changed;
  }

  /** Resolves with the version to serve, or with a sentence that says why there is none. */
  private async check(
    file: SourceFile,
    extension: Extension,
    revision: number,
    isNeeded: boolean,
  ): Promise<ParsedFile | string> {
    const { key } = file;
    const good = this.goodVersion(key);
    const isKnown = good?.contentId === file.contentId && extensionOf(file.path) === extension;
    const result = isKnown ? good.parsed : this.parser.parse(file, extension);
    const check = Promise.all([result, this.checks.get(key)]).then(([outcome]) =>
      'documents' in outcome
        ? this.accept(file, outcome, revision, isNeeded)
        : this.fallBack({ ...outcome, file, extension }, revision, isNeeded),
    );
    this.checks.set(key, check);
    await check;
    if (this.checks.get(key) === check) this.checks.delete(key);
    return check;
  }

  private accept(file: SourceFile, parsed: ParsedFile, revision: number, isNeeded: boolean): ParsedFile {
    const { key, contentId } = file;
    // A slow request may bring a version that has been replaced since.
    if (revision >= (this.goodVersion(key)?.revision ?? 0)) {
      const isDefault = this.defaultKeys.has(key);
      (isDefault ? this.ofOtherLabels : this.ofDefaultLabel).delete(key);
      (isDefault ? this.ofDefaultLabel : this.ofOtherLabels).set(
        key,
        { parsed, contentId, revision },
        parsed.bytes,
      );
    }
    if (revision !== this.revision) return parsed;
    this.broken.delete(key);
    if (this.logged.get(key) !== undefined) this.log.log(`${shownFile(file)} can be read again.`);
    this.logged.delete(key);
    this.undecrypted.delete(key);
    if (parsed.undecrypted) {
      const where = `in ${shownFile(file)}, line ${parsed.undecrypted.line}.`;
      const remedy =
        'Check that the value is complete and that encrypt.key is the key it was encrypted with. ' +
        'If clients decrypt, set spring.cloud.config.server.encrypt.enabled=false.';
      // Health needs no login, so only the log names the key.
      if (this.undecrypted.size < MAX_TRACKED_PROBLEMS) {
        this.undecrypted.set(key, `Cannot decrypt a value ${where} ${remedy}`);
        if (isNeeded) this.needed.add(key);
      }
      this.warnOnce(`cipher ${key}`, `Cannot decrypt ${shown(parsed.undecrypted.key)} ${where} ${remedy}`);
    }
    return parsed;
  }

  private fallBack(
    failure: Omit<Problem, 'sentence' | 'isConfiguration'>,
    revision: number,
    isNeeded: boolean,
  ): ParsedFile | string {
    const { key, path } = failure.file;
    const good = this.goodVersion(key)?.parsed;
    const consequence = good ? 'Its last good version is served.' : 'Requests that need it get 503.';
    const sentence = `Cannot read ${shownFile(failure.file)}${failure.problem} ${consequence}`;
    if (revision === this.revision && !this.isClosed) {
      const isConfiguration = good !== undefined || SHARED.test(path);
      const matters = isNeeded || isConfiguration;
      if (this.broken.size < (matters ? 2 : 1) * MAX_TRACKED_PROBLEMS || this.broken.has(key)) {
        this.broken.set(key, { ...failure, sentence, isConfiguration });
        if (isNeeded) this.needed.add(key);
      }
      if (matters || failure.extension !== 'xml') this.warnOnce(key, sentence);
      if (failure.mayPass) this.onUnread();
    }
    return good ?? sentence;
  }

  private goodVersion(key: string): GoodVersion | undefined {
    return this.ofDefaultLabel.get(key) ?? this.ofOtherLabels.get(key);
  }
}

function* withExtensions(
  listed: Iterable<SourceFile>,
  imported: readonly [SourceFile, Extension][],
): Iterable<[file: SourceFile, extension: Extension | undefined, isListed: boolean]> {
  for (const file of listed) yield [file, extensionOf(file.path), true];
  for (const [file, extension] of imported) yield [file, extension, false];
}

/** Names a file for the log or for health, with its label unless that is the default one. */
export function shownFile({ path, label }: SourceFile): string {
  return label === undefined ? shown(path) : `${shown(path)} of the label ${excerpt(label)}`;
}

/** Makes a path or key safe for a line of the log. */
function shown(name: string): string {
  return name.slice(0, 300).replace(/[\p{Cc}\u2028\u2029]/gu, '?');
}
