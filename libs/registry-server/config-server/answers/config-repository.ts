import type { ConfigQuery } from '#protocol';
import type { Subscribable } from '../../registry/change-log.js';
import type { Freshness } from '../sources/config-source.js';

export interface ConfigAnswer {
  readonly body: Buffer;
  readonly contentType: string;
  /**
   * The paths of the files that went into the answer, both as they were asked for and with their links followed, so that
   * a login can be refused another application's files. An import that is the same for every request counts as a part
   * of the file that names it, and is not listed.
   */
  readonly paths: readonly string[];
}

export interface FileAnswer extends ConfigAnswer {
  /** The plain file's path in its source, followed by what that comes to without links. They are not in `paths`. */
  readonly filePaths: readonly [string, string];
  /** Whether the file is in a repository that the application's name has selected. */
  readonly isChosenByName: boolean;
}

export interface EnvironmentAnswer extends ConfigAnswer {
  /** The value of `CONFIG_DIGEST_HEADER`. */
  readonly digest: string;
}

export type DocumentFormat = 'yml' | 'yaml' | 'properties' | 'json';

export interface Caller extends Freshness {
  /** An answer is not built if all who asked for it have gone before its turn comes. */
  readonly hasGone?: () => boolean;
}

export interface AnswerOptions extends Caller {
  /** Spring's query parameter `resolvePlaceholders`, which is true unless the request says otherwise. */
  readonly resolvePlaceholders: boolean;
}

/** Answers requests as Spring's Config Server does. Its methods reject with the errors in `config-errors.ts`. */
export interface ConfigRepository {
  /** Emits when any answer may have changed. */
  readonly changes: Subscribable<[]>;
  environment(query: ConfigQuery, caller: Caller): Promise<EnvironmentAnswer>;
  /** Returns all the values for a query, merged into one document. */
  document(query: ConfigQuery, format: DocumentFormat, options: AnswerOptions): Promise<ConfigAnswer>;
  /** Returns a plain file. If `binary` is true, its bytes are left as they are. */
  file(query: ConfigQuery, path: string, options: AnswerOptions & { binary: boolean }): Promise<FileAnswer>;
  /** One sentence for each source or file that cannot be read now, with no value or secret in it. */
  problems(): string[];
  start(): void;
  close(): Promise<void>;
}
