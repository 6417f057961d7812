import type { ConfigQuery } from '#protocol';

const SHARED = 'APPLICATION';

/**
 * Decides what a login that is limited to some applications may read: its own files and the shared ones.
 *
 * A file is an application's if it is named after the application, as `orders.yml` and `orders-prod.yml` are, or is in
 * a folder of that name. The name `orders-admin.yml` fits both `orders` and `orders-admin`, and the longest name that
 * any login lists decides. All names are compared in upper case, as a login's `apps` are.
 */
export class FileOwners {
  private readonly known: ReadonlySet<string>;

  /**
   * `namedApps` are the names in the `apps` of all logins. `hasFoldersByApplication` says that a source is searched in
   * a folder named by `{application}`, so that any folder may be that of an application which no login lists.
   */
  constructor(
    namedApps: readonly string[],
    private readonly hasFoldersByApplication: boolean,
  ) {
    this.known = new Set([SHARED, ...namedApps.map((app) => app.toUpperCase())]);
  }

  /** Returns the first name in `query` that is not among `apps`. */
  foreignName(apps: ReadonlySet<string>, { name }: ConfigQuery): string | undefined {
    return name.split(',').find((part) => !apps.has(part.trim().toUpperCase()));
  }

  /**
   * Returns the first of an answer's `paths` that is neither shared nor a file of one of `apps`. `askedPath` is the
   * path in a request for a plain file.
   */
  foreignFile(
    apps: ReadonlySet<string>,
    { profiles, label = '' }: ConfigQuery,
    paths: readonly string[],
    askedPath: string = '',
  ): string | undefined {
    const asked = `${profiles},${label},${askedPath}`.toUpperCase().split(/[,/]/);
    return paths.find((path) => !this.mayRead(apps, path.toUpperCase(), asked));
  }

  private mayRead(apps: ReadonlySet<string>, path: string, asked: readonly string[]): boolean {
    const folders = path.split('/');
    const owner = this.ownerByName(folders.pop()!);
    const owners = [...folders.filter((folder) => this.known.has(folder)), owner];
    if (owners.some((name) => name !== undefined && name !== SHARED && !apps.has(name))) return false;
    if (folders.some((folder) => apps.has(folder))) return true;
    // A request may lead into a folder by its label, a profile or a file's path. Such a folder cannot be told from
    // another application's.
    const wasLedAway = (folder: string): boolean => asked.some((word) => hasWord(folder, word.trim()));
    return owner !== undefined && !(this.hasFoldersByApplication && folders.some(wasLedAway));
  }

  /** Returns the longest known name that is the file's name without its extension, or precedes a hyphen in it. */
  private ownerByName(file: string): string | undefined {
    let name = file.replace(/\.[^.]*$/, '');
    while (!this.known.has(name)) {
      const hyphen = name.lastIndexOf('-');
      if (hyphen < 0) return undefined;
      name = name.slice(0, hyphen);
    }
    return name;
  }
}

/** Whether `word` is the folder's name, or a part of it between separators, as `billing` is of `billing-config`. */
function hasWord(folder: string, word: string): boolean {
  const marked = (text: string): string => `-${text.replace(/[._]/g, '-')}-`;
  return word !== '' && marked(folder).includes(marked(word));
}
