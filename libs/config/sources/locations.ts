import { extname, join, resolve } from 'node:path';
import { ConfigurationError } from '../properties/property.js';
import { hideUrlPasswords } from '../properties/secrets.js';
import { entriesOf, kindOf } from './config-tree.js';
import { NOT_READ } from './remote-stores.js';

/**
 * The extensions of configuration files. If files differ only in their extension, a later one in this list
 * overrides an earlier one.
 */
const FORMATS = ['.yaml', '.yml', '.xml', '.properties'] as const;

export type Format = (typeof FORMATS)[number] | 'configtree';

/**
 * A configuration file to look for. The path is kept in two parts so that a profile's name can go between them, as
 * in `application-prod.yml`.
 */
export interface Candidate {
  readonly stem: string;
  readonly extension: string;
  readonly format: Format;
}

/** Works out which files a location such as `optional:file:./config/` stands for. */
export class Locations {
  /**
   * `names` are the base names, such as `application`, of the files to look for in a folder. Warnings about
   * skipped locations are added to `notes`.
   */
  constructor(
    private readonly cwd: string,
    private readonly names: readonly string[],
    private readonly notes: Set<string>,
  ) {}

  /**
   * Returns the files that a location stands for, where a later file overrides an earlier one. A relative path
   * without a scheme such as `file:` starts at `base`.
   */
  candidates(location: string, base: string = this.cwd): Candidate[] {
    const [, optional, scheme, written = '', hint] =
      /^(optional:)?(?:([a-z][a-z\d+.-]+):)?(.*?)(?:\[(\.\w+)\])?$/s.exec(location) ?? [];
    const cannotImport = (problem: string): string =>
      `Cannot read the configuration location ${JSON.stringify(hideUrlPasswords(location.replace(/^optional:/, '')))}: ${problem}`;

    if (scheme !== undefined && !['file', 'classpath', 'configtree'].includes(scheme)) {
      const message = cannotImport(`only files, folders and Config Servers are supported. ${NOT_READ}`);
      if (!optional) throw new ConfigurationError(message);
      this.notes.add(message);
      return [];
    }
    // Node has no class path, so a `classpath:` location is looked for in the working directory.
    const path = resolve(scheme ? this.cwd : base, scheme === 'classpath' ? `./${written}` : written);
    const paths = expandWildcard(path);
    if (!optional && !paths.some(kindOf)) {
      throw new ConfigurationError(
        cannotImport(`${path} does not exist. Prefix it with optional: if it may not.`),
      );
    }
    if (scheme === 'classpath' && extname(path) !== '' && !paths.some(kindOf)) {
      this.notes.add(cannotImport(`${path} does not exist. If it is packed in a jar, copy it there.`));
    }

    if (/[/\\]$/.test(written) && scheme !== 'configtree') return this.candidatesIn(paths);
    return paths.flatMap((found): Candidate[] => {
      if (scheme === 'configtree') return [{ stem: found, extension: '', format: scheme }];
      if (kindOf(found) === 'folder') return this.candidatesIn([found]);
      const extension = hint ? '' : extname(found);
      const format = FORMATS.find((each) => each === (hint ?? extension).toLowerCase());
      if (format) return [{ stem: found.slice(0, found.length - extension.length), extension, format }];
      if (kindOf(found) === undefined) return [];
      throw new ConfigurationError(
        cannotImport('name it .yml, .yaml or .properties, or add a hint such as [.yml].'),
      );
    });
  }

  /**
   * Returns the files to look for in the folders. If a wildcard matched several folders, a file's extension
   * decides its precedence first, and the folder's name second.
   */
  private candidatesIn(folders: readonly string[]): Candidate[] {
    return this.names.flatMap((name) =>
      FORMATS.flatMap((format) =>
        folders.map((folder) => ({ stem: join(folder, name), extension: format, format })),
      ),
    );
  }
}

/** Expands the `*` in a path to each folder at that position, in alphabetical order. */
function expandWildcard(path: string): string[] {
  const [parent = '', rest] = path.split('*');
  if (rest === undefined) return [path];
  return entriesOf(parent)
    .filter((name) => kindOf(join(parent, name)) === 'folder')
    .map((name) => join(parent, name, rest));
}
