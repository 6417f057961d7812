import { createHash } from 'node:crypto';
import { type Clock, SystemClock } from '#common';
import { loadConfiguration } from '#config';
import type { ConfigEnvironment, ConfigQuery } from '#protocol';
import type { DocumentFormat } from '#registry-server/config-server/answers/config-repository';
import { createRepository } from '#registry-server/config-server/answers/index';
import { SourceUnavailableError } from '#registry-server/config-server/sources/config-errors';
import type {
  ConfigSources,
  SourceFile,
  SourceView,
} from '#registry-server/config-server/sources/config-source';
import { Feed } from '#registry-server/registry/change-log';

type Files = Record<string, string | Buffer>;

/** One folder of files in memory. A label is a subfolder that is searched in its place. */
export class MemorySources implements ConfigSources {
  readonly changes = new Feed<[]>();
  /** The path of each file that was read, in order. */
  readonly reads: string[] = [];
  readonly unreadable = new Set<string>();
  viewsAsked = 0;
  /** A request that asks for its views waits for this, with the files that it has found. */
  gate: Promise<unknown> | undefined;
  private files = new Map<string, SourceFile>();

  constructor(files: Files) {
    this.write(files);
  }

  /** Changes some files, and deletes those whose content is `undefined`. */
  write(files: Partial<Files>) {
    this.files = new Map(this.files);
    for (const [path, content] of Object.entries(files)) {
      if (content === undefined) this.files.delete(path);
      else this.files.set(path, this.fileOf(path, Buffer.from(content)));
    }
    this.changes.emit();
  }

  catchUp() {
    return undefined;
  }

  async views({ label }: ConfigQuery): Promise<SourceView[]> {
    this.viewsAsked++;
    const { files } = this;
    await this.gate;
    const location = {
      find: (path: string) => files.get(label ? `${label}/${path}` : path),
      findInSource: (path: string) => files.get(path),
      nameOf: ({ path }: SourceFile, document?: number) =>
        document === undefined ? path : `${path} #${document}`,
    };
    return [{ kind: 'git', version: `version ${this.viewsAsked}`, locations: [location] }];
  }

  defaultFiles() {
    return [...this.files.values()].filter(({ path }) => !path.startsWith('label/'));
  }

  problems(): string[] {
    return [];
  }

  start() {}

  async close() {}

  private fileOf(path: string, content: Buffer): SourceFile {
    const read = async () => {
      this.reads.push(path);
      if (this.unreadable.has(path)) throw new SourceUnavailableError('The disk failed.');
      return content;
    };
    const contentId = createHash('sha1').update(content).digest('hex');
    return { path, realPath: path, key: path, contentId, size: content.length, read };
  }
}

interface Setup {
  /** The options below `spring.cloud.config.server`. */
  server?: object;
  env?: Record<string, string>;
  clock?: Clock;
}

/** Returns a function that starts a repository over files in memory. Each repository is closed after its test. */
export function useRepositories() {
  const opened: { close(): Promise<void> }[] = [];
  afterEach(() => Promise.all(opened.splice(0).map((repository) => repository.close())));

  return (files: Files, { server = {}, env = {}, clock = new SystemClock() }: Setup = {}) => {
    const sources = new MemorySources(files);
    const lines: string[] = [];
    const log = { log: (line: string) => lines.push(line), warn: (line: string) => lines.push(line) };
    const configuration = loadConfiguration({ options: { spring: { cloud: { config: { server } } } }, env });
    const repository = createRepository(sources, configuration, clock, log);
    opened.push(repository);
    repository.start();

    const options = { mayBeStale: false, resolvePlaceholders: true, binary: false };
    const answer = (name = 'orders', profiles = 'default', label?: string) =>
      repository.environment({ name, profiles, label }, options);
    const sourcesOf = async (...query: Parameters<typeof answer>) =>
      (JSON.parse(String((await answer(...query)).body)) as ConfigEnvironment).propertySources;
    return {
      sources,
      repository,
      lines,
      answer,
      names: async (...query: Parameters<typeof answer>) =>
        (await sourcesOf(...query)).map(({ name }) => name),
      values: async (...query: Parameters<typeof answer>) =>
        Object.assign({}, ...(await sourcesOf(...query)).map(({ source }) => source).reverse()),
      document: async (format: DocumentFormat, more = {}) =>
        String(
          (
            await repository.document({ name: 'orders', profiles: 'default' }, format, {
              ...options,
              ...more,
            })
          ).body,
        ),
      file: async (path: string, profiles = 'default', more = {}) =>
        String((await repository.file({ name: 'orders', profiles }, path, { ...options, ...more })).body),
    };
  };
}
