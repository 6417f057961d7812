import { posix } from 'node:path';
import type { Steps } from '#common';
import { InvalidQueryError } from '../sources/config-errors.js';
import type { SearchLocation, SourceFile } from '../sources/config-source.js';
import { pathWithin } from '../sources/folder-location.js';
import { type Extension, extensionOf, EXTENSIONS } from './files/parsed-file.js';

const MAX_LOOKUPS = 500_000;

/** A place that configuration is read from: a folder, or one file together with its variants for profiles. */
export interface Place {
  readonly location: SearchLocation;
  /** The path from `location`, or for an import that in the whole source. That of a folder is empty or ends in `/`. */
  readonly path: string;
  /** The entry of `spring.config.import` that names this place, if one does. */
  readonly importedAs?: string;
  /** True if that entry is written out in its file, so that no placeholder can have chosen it. */
  readonly isWrittenOut?: boolean;
}

export interface FoundFile extends Place {
  readonly file: SourceFile;
  readonly extension: Extension;
  readonly isForProfile: boolean;
}

/** Finds the files for some application names, in Spring Boot's order, in which a later file overrides an earlier. */
export class FileSearch {
  private lookups: number = 0;

  constructor(private readonly names: readonly string[]) {}

  /**
   * Each group of places comes after the one before it. Within a group, the plain files of all places come first, and
   * then those of each profile.
   */
  *find(groups: readonly (readonly Place[])[], profiles: readonly string[]): Steps<FoundFile[]> {
    const found: FoundFile[] = [];
    for (const places of groups) {
      for (const suffix of ['', ...profiles.map((profile) => `-${profile}`)]) {
        for (const place of places) {
          for (const [path, extension] of this.candidates(place.path, suffix)) {
            if (++this.lookups > MAX_LOOKUPS)
              throw new InvalidQueryError(
                'The request has too many names and profiles for this many folders.',
              );
            const { location, importedAs } = place;
            const file = importedAs === undefined ? location.find(path) : location.findInSource(path);
            if (file) found.push({ ...place, path, file, extension, isForProfile: suffix !== '' });
            yield;
          }
        }
      }
    }
    return found;
  }

  /** Whether an import names one file, and the source has no configuration file of that name. */
  isMissing({ location, path }: Place): boolean {
    return !isFolder(path) && !this.candidates(path, '').some(([each]) => location.findInSource(each));
  }

  private candidates(path: string, suffix: string): [string, Extension][] {
    if (isFolder(path)) {
      return this.names.flatMap((name) =>
        EXTENSIONS.map((extension): [string, Extension] => [
          `${path}${name}${suffix}.${extension}`,
          extension,
        ]),
      );
    }
    // Spring's `name[.yml]` says how to read a file that has no extension.
    const hinted = path.endsWith(']') ? extensionOf(path.slice(0, -1)) : undefined;
    if (hinted) return [[path.slice(0, -`[.${hinted}]`.length) + suffix, hinted]];
    const extension = extensionOf(path);
    return extension ? [[`${path.slice(0, -extension.length - 1)}${suffix}.${extension}`, extension]] : [];
  }
}

function isFolder(path: string): boolean {
  return path === '' || path.endsWith('/');
}

/** Returns the place that a file's `spring.config.import` names, or `undefined` if that is not in its source. */
export function importedPlace(
  { location, file }: FoundFile,
  target: string,
  locations: readonly SearchLocation[],
): Place | undefined {
  let address = target.replace(/^optional:/, '').replace(/^resource:/, '');
  if (!/^(\/|[a-z][a-z\d*]*:)/i.test(address)) {
    const path = posix.join(posix.dirname(file.path), address);
    if (!/^\.\.(\/|$)/.test(path)) return { location, path: path === './' ? '' : path };
    if (!location.folder) return undefined;
    address = `${location.folder.root}/${path}`;
  }
  for (const each of [location, ...locations]) {
    const path = each.folder && pathWithin(each.folder, address);
    if (path !== undefined) return { location: each, path };
  }
  return undefined;
}

/** Finds a plain file. The first location that has it wins, and there a variant such as `nginx-prod.conf` does. */
export function* findPlainFile(
  locations: readonly SearchLocation[],
  path: string,
  profiles: readonly string[],
): Steps<SourceFile | undefined> {
  const extension = /\.[^./]*$/.exec(path)?.[0] ?? '';
  const stem = path.slice(0, path.length - extension.length);
  const variants = profiles.map((profile) =>
    profile === 'default' ? path : `${stem}-${profile}${extension}`,
  );
  for (const location of locations) {
    for (const variant of [...variants, path]) {
      const file = location.find(variant);
      if (file) return file;
    }
    yield;
  }
  return undefined;
}
