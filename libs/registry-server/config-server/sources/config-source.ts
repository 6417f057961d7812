import type { ConfigQuery } from '#protocol';
import type { Subscribable } from '../../registry/change-log.js';
import type { FolderLocation } from './folder-location.js';

/** One version of one file of a source. */
export interface SourceFile {
  /** The path below the folder or repository that the settings name, with `/` between its parts. */
  readonly path: string;
  /** What `path` comes to when its links are followed. */
  readonly realPath: string;
  /** The label of a file in a repository, unless it is the default one. A folder's label is a part of `path`. */
  readonly label?: string;
  /** Stays the same when the file is edited, and differs between sources and between labels. */
  readonly key: string;
  /** Changes whenever the content does. */
  readonly contentId: string;
  readonly size: number;
  /** Rejects with `SourceUnavailableError` if the file is too large or cannot be read. */
  read(): Promise<Buffer>;
}

/** A folder in which files are looked for, with its placeholders and wildcards filled in. */
export interface SearchLocation {
  /** The entry of `search-locations` that this folder comes from, if it is on the disk and not in a repository. */
  readonly folder?: FolderLocation;
  /** Finds a file by its path from this folder. Nothing outside the source is ever found, through a link either. */
  find(path: string): SourceFile | undefined;
  /** Finds a file by its `path` in the whole source, which is how a file that another one imports is found. */
  findInSource(path: string): SourceFile | undefined;
  /**
   * Returns the name that Spring gives to a property source from `file`. `document` is the number, from 0, of a
   * document in a file that has several. `importedAs` is the entry of `spring.config.import` that led to the file.
   */
  nameOf(file: SourceFile, document?: number, importedAs?: string): string;
}

/** What one source holds for one query. It does not change, so an answer never mixes two versions. */
export interface SourceView {
  readonly kind: 'native' | 'git';
  /** The `version` of the whole answer, such as a commit. It is the same in all the views of one query. */
  readonly version: string | undefined;
  /** True for an entry of `repos` that the application's name has selected. */
  readonly isChosenByName?: boolean;
  /** In the order of Spring's `search-locations`, in which a later one overrides an earlier one. */
  readonly locations: readonly SearchLocation[];
}

export interface Freshness {
  /** When true, the source answers from what it has, and does not fetch from a Git remote first. */
  readonly mayBeStale: boolean;
}

/** The folders and repositories that the settings name. */
export interface ConfigSources {
  /** Emits after any file, branch or tag has changed. Until then, `views` gives the same content for the same query. */
  readonly changes: Subscribable<[]>;
  /** Resolves once everything that a request must see has been read, and `changes` has been emitted for it. */
  catchUp(query: ConfigQuery, freshness: Freshness): Promise<void> | undefined;
  /**
   * Returns one view for each source and label, of which the first overrides the rest. Rejects with one of the errors in
   * `config-errors.ts`.
   */
  views(query: ConfigQuery): Promise<readonly SourceView[]>;
  /** Returns the files of each source's default label, so that they can be checked before anybody asks for them. */
  defaultFiles(): Iterable<SourceFile>;
  /** One sentence for each source that cannot be read now. Health needs no login, so these have no secret or URL. */
  problems(): string[];
  /** Starts reading in the background, and never rejects. */
  start(): void;
  /** Ends all watchers, timers and `git` processes. */
  close(): Promise<void>;
}
