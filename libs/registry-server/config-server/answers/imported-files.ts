import type { ConfigQuery } from '#protocol';
import type { ConfigSources, SourceFile, SourceView } from '../sources/config-source.js';
import type { Extension } from './files/parsed-file.js';
import type { Pacer } from './pacer.js';

const MAX_FILES = 10_000;

interface ImportedFile {
  readonly file: SourceFile;
  readonly extension: Extension;
  /** A query for the default label that leads to the file's source. */
  readonly query: ConfigQuery;
}

/**
 * Remembers the files that requests have imported. They may have any name and lie in any folder, so a source does not
 * list them among its default label's files, and they must be looked up again after a change.
 */
export class ImportedFiles {
  private readonly known: Map<string, ImportedFile> = new Map();

  constructor(private readonly sources: ConfigSources) {}

  note(file: SourceFile, extension: Extension, { name, profiles }: ConfigQuery): void {
    if (this.known.size < MAX_FILES && !this.known.has(file.key))
      this.known.set(file.key, { file, extension, query: { name, profiles } });
  }

  /** Returns the current version of those that the default label has, and forgets the others. */
  async current(pacer: Pacer): Promise<[SourceFile, Extension][]> {
    const current: [SourceFile, Extension][] = [];
    for (const [key, known] of [...this.known]) {
      await pacer.pause();
      const file = await this.sources.views(known.query).then(
        (views) => sameFileIn(views, known.file),
        () => known.file,
      );
      if (file) {
        this.known.set(key, { ...known, file });
        current.push([file, known.extension]);
      } else this.known.delete(key);
    }
    return current;
  }
}

function sameFileIn(views: readonly SourceView[], { key, path }: SourceFile): SourceFile | undefined {
  for (const location of views.flatMap((view) => view.locations)) {
    const file = location.findInSource(path);
    if (file?.key === key) return file;
  }
  return undefined;
}
