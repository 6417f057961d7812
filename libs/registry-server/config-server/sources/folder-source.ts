import type { Steps } from '#common';
import type { ConfigQuery } from '#protocol';
import { NothingToServeError, SourceUnavailableError } from './config-errors.js';
import type { SearchLocation, SourceFile, SourceView } from './config-source.js';
import { FileTree } from './file-tree.js';
import type { FolderLocation } from './folder-location.js';
import type { DiskFile } from './folder-reader.js';
import { commaList, filledIn, forAnyQuery, matchesWildcards } from './path-patterns.js';
import type { FolderPlan } from './source-plan.js';
import { allOf, type Source, type SourceContext } from './source.js';
import { type FolderTimes, WatchedFolder } from './watched-folder.js';

/** Search locations by their full path, so that a folder which is reached twice counts once. */
type Found = Map<string, SearchLocation>;

/** Serves the folders of Spring's `native` back end. */
export class FolderSource implements Source {
  private readonly folders = new Map<string, WatchedFolder>();

  constructor(
    private readonly plan: FolderPlan,
    private readonly context: SourceContext,
    times: FolderTimes,
  ) {
    for (const root of new Set(plan.locations.map((location) => location.root))) {
      const locations = plan.locations.filter((location) => location.root === root);
      // For `/srv/config-{profile}`, the other folders in `/srv` are never read.
      const wanted = locations.map(({ pattern }) => forAnyQuery(pattern, '*').split('/')[0] || '*');
      const isWanted = (name: string): boolean => wanted.some((each) => matchesWildcards(each, name));
      const optional = locations.every((location) => location.optional);
      this.folders.set(root, new WatchedFolder(root, isWanted, optional, context, times));
    }
  }

  start(): void {
    for (const folder of this.folders.values()) folder.start();
  }

  close(): Promise<void> {
    for (const folder of this.folders.values()) folder.close();
    return Promise.resolve();
  }

  catchUp(): Promise<void> | undefined {
    return allOf(Array.from(this.folders.values(), (folder) => folder.catchUp()));
  }

  async views(query: ConfigQuery): Promise<SourceView[]> {
    const unread = [...this.folders.values()].filter(({ tree, problem }) => !tree && !problem);
    if (unread.length > 0) await allOf(unread.map((folder) => folder.catchUp()));
    const trees = this.plan.locations.map((location, index) => {
      const tree = this.treeOf(location);
      if (tree || this.isExcused(location)) return tree;
      const hasFiles = [...this.folders.values()].some((folder) => folder.tree);
      throw new (hasFiles ? SourceUnavailableError : NothingToServeError)(this.describe(index));
    });
    return this.context.slicer.run(this.viewsOf(trees, query));
  }

  *defaultFiles(): Iterable<SourceFile> {
    const { defaultLabel, addLabelLocations } = this.plan.settings;
    for (const location of this.plan.locations) {
      const tree = this.treeOf(location);
      if (!tree) continue;
      yield* tree.filesIn(forAnyQuery(location.pattern, defaultLabel));
      if (addLabelLocations && location.pattern === '' && defaultLabel) yield* tree.filesIn(defaultLabel);
    }
  }

  problems(): string[] {
    return this.plan.locations.flatMap((location, index) => {
      const { problem, isStuck } = this.folders.get(location.root)!;
      return (problem || isStuck) && !this.isExcused(location) ? [this.describe(index)] : [];
    });
  }

  private *viewsOf(trees: (FileTree<DiskFile> | undefined)[], query: ConfigQuery): Steps<SourceView[]> {
    const { defaultLabel, lastLabelWins, version } = this.plan.settings;
    const label = query.label || defaultLabel;
    const isSplit = lastLabelWins && query.label?.includes(',');
    const views: SourceView[] = [];
    for (const each of isSplit ? commaList(label) : [label]) {
      const found = yield* this.locationsOf(trees, query, each);
      views.unshift({ kind: 'native', version, locations: [...found.values()] });
    }
    return views;
  }

  private *locationsOf(
    trees: (FileTree<DiskFile> | undefined)[],
    query: ConfigQuery,
    label: string,
  ): Steps<Found> {
    const found: Found = new Map();
    const searches = this.plan.locations.map(({ pattern }, index) => ({
      index,
      patterns: filledIn(pattern, query, label),
    }));
    for (const [index, { pattern }] of this.plan.locations.entries()) {
      if (!this.plan.settings.addLabelLocations || pattern.includes('{')) continue;
      const labels = commaList(label).toReversed();
      searches.push({ index, patterns: labels.map((each) => (pattern ? `${pattern}/${each}` : each)) });
    }
    for (const { index, patterns } of searches) {
      const [location, tree] = [this.plan.locations[index]!, trees[index]];
      for (const pattern of tree ? patterns : []) {
        for (const folder of yield* tree!.folders(pattern)) {
          const path = folder ? `${location.root}/${folder}` : location.root;
          if (!found.has(path)) found.set(path, searchLocation(location, tree!, folder, pattern));
        }
        yield;
      }
    }
    return found;
  }

  private treeOf({ root }: FolderLocation): FileTree<DiskFile> | undefined {
    const { tree } = this.folders.get(root)!;
    const { name } = this.plan;
    return (
      tree &&
      new FileTree(tree, `${name}\0${root}\0`, contentOf, (path) => this.context.linkLeaves(name, path))
    );
  }

  /** An `optional:` folder need not exist. One that has just vanished is a problem while its last files are served. */
  private isExcused({ root, optional }: FolderLocation): boolean {
    const { tree, missing } = this.folders.get(root)!;
    return optional && missing && tree === undefined;
  }

  private describe(index: number): string {
    const folder = this.folders.get(this.plan.locations[index]!.root)!;
    const problem = folder.problem ?? 'reading it is taking a long time';
    return `Search location ${index + 1} of the source ${this.plan.name} cannot be served: ${problem}.`;
  }
}

function contentOf({ content }: DiskFile): Promise<Buffer> {
  return typeof content === 'string'
    ? Promise.reject(new SourceUnavailableError(`The file cannot be served: ${content}.`))
    : Promise.resolve(content);
}

function searchLocation(
  location: FolderLocation,
  tree: FileTree<DiskFile>,
  folder: string,
  pattern: string,
): SearchLocation {
  const { onClassPath, shownRoot, writtenRoot } = location;
  return {
    folder: location,
    find: (path) => tree.file(folder, path),
    findInSource: (path) => tree.file('', path),
    nameOf({ path }: SourceFile, document?: number, importedAs?: string): string {
      if (document === undefined) return `${onClassPath ? 'classpath:/' : 'file:'}${shownRoot}${path}`;
      const resource = `${onClassPath ? 'class path resource' : 'file'} [${shownRoot}${path}]`;
      const via = importedAs ?? writtenRoot + (pattern && `${pattern}/`);
      return `Config resource '${resource}' via location '${via}' (document #${document})`;
    },
  };
}
