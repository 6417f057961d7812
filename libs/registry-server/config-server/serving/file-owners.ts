import type { ConfigQuery } from '#protocol';
import type { FileAnswer } from '../answers/config-repository.js';
import { BoundedCache } from '../sources/bounded-cache.js';
import { MAX_DEPTH } from '../sources/file-tree.js';
import { filledIn, matchesWildcards } from '../sources/path-patterns.js';

const SHARED = 'APPLICATION';
const MAX_KNOWN_FOLDERS = 10_000;
const MAX_KNOWN_CHARACTERS = 2 ** 20;

/** The name of one application's folder. It may have wildcards, and has several parts if the application's name has. */
interface OwnFolder {
  readonly app: string;
  readonly parts: readonly string[];
}

/**
 * Decides what a login that is limited to some applications may read.
 *
 * A file is an application's if it is named after it, as `orders.yml` and `orders-prod.yml` are, or lies below its
 * folder. That is a folder with its name, or with the name that a search pattern gives it, such as `orders-config`. The
 * applications are those that any login lists. Where several fit one name, as `orders` and `orders-admin` do, the
 * longest decides. All names are compared in upper case, as a login's `apps` are.
 */
export class FileOwners {
  private readonly known: ReadonlySet<string>;
  /** The folders of the longest names come first. */
  private readonly folders: readonly OwnFolder[];
  private readonly folderOwners = new BoundedCache<readonly string[]>(
    MAX_KNOWN_FOLDERS,
    MAX_KNOWN_CHARACTERS,
  );

  /** `namedApps` are the names in the `apps` of all logins, and `folderPatterns` are such as `{application}-config`. */
  constructor(namedApps: readonly string[], folderPatterns: readonly string[]) {
    const apps = [...new Set(namedApps.map((app) => app.toUpperCase()))].sort((a, b) => b.length - a.length);
    this.known = new Set([SHARED, ...apps]);
    this.folders = apps.flatMap((app) =>
      [...new Set(['{application}', ...folderPatterns])]
        .flatMap((pattern) => filledIn(pattern, { name: app, profiles: '*' }, '*'))
        .map((folder) => ({ app, parts: folder.toUpperCase().split('/') })),
    );
  }

  /** Returns the first name in `query` that is not among `apps`. */
  foreignName(apps: ReadonlySet<string>, { name }: ConfigQuery): string | undefined {
    return name.split(',').find((part) => !apps.has(part.trim().toUpperCase()));
  }

  /** Returns the first of `paths` that belongs to an application which is not among `apps`. */
  foreignFile(apps: ReadonlySet<string>, paths: readonly string[]): string | undefined {
    return paths.find((path) => this.ownersOf(path).some((owner) => owner !== SHARED && !apps.has(owner)));
  }

  /**
   * Whether a plain file is the login's own, or a shared one such as `application.yml` that lies directly in a search
   * location. A request can name any file, so it is not enough that the file is nobody else's.
   */
  mayReadWhole(
    apps: ReadonlySet<string>,
    askedPath: string,
    { filePaths, isChosenByName }: Pick<FileAnswer, 'filePaths' | 'isChosenByName'>,
  ): boolean {
    if (this.foreignFile(apps, filePaths) !== undefined) return false;
    const isOwn = (owner: string): boolean => apps.has(owner) || !askedPath.includes('/');
    return isChosenByName || this.ownersOf(filePaths[0]).some(isOwn);
  }

  private ownersOf(path: string): readonly string[] {
    const folders = path.toUpperCase().split('/');
    const owner = this.ownerByName(folders.pop()!);
    const key = folders.join('/');
    let owners = this.folderOwners.get(key);
    if (!owners) {
      owners = this.ownersByFolder(folders);
      this.folderOwners.set(key, owners, key.length);
    }
    return owner === undefined ? owners : [...owners, owner];
  }

  private ownersByFolder(names: readonly string[]): string[] {
    const owners: string[] = [];
    for (let at = 0; at < Math.min(names.length, MAX_DEPTH);) {
      const folder = this.folders.find(
        ({ parts }) =>
          at + parts.length <= names.length &&
          parts.every((part, index) => matchesWildcards(part, names[at + index]!)),
      );
      if (folder) owners.push(folder.app);
      at += folder?.parts.length ?? 1;
    }
    return owners;
  }

  /** Returns the longest known name that begins the file's name, and is followed by `.`, `-`, `_` or nothing. */
  private ownerByName(file: string): string | undefined {
    for (let end = file.length; end > 0; end--) {
      if (end < file.length && !'.-_'.includes(file[end]!)) continue;
      const name = file.slice(0, end);
      // Every login may read a shared file, so only the forms that Spring shares count.
      if (this.known.has(name) && !(name === SHARED && file[end] === '_')) return name;
    }
    return undefined;
  }
}
