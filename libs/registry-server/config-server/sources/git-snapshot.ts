import type { Slicer, Steps } from '#common';
import type { ConfigQuery } from '#protocol';
import { BoundedCache } from './bounded-cache.js';
import { NotInSourceError, SourceUnavailableError } from './config-errors.js';
import type { SearchLocation, SourceFile, SourceView } from './config-source.js';
import { type FileNode, FileTree, type FolderNode } from './file-tree.js';
import type { Refs } from './git-mirror.js';
import type { GitObjects } from './git-objects.js';
import { commaList, filledIn, forAnyQuery } from './path-patterns.js';
import type { RepositoryPlan } from './source-plan.js';

const COMMIT_ID = /^[\da-f]{4,64}$/i;
const MAX_KNOWN_IDS = 1000;
const MAX_LOOKUPS = 64;
const MAX_PRELOADED_BYTES = 8 * 2 ** 20;
const MAX_PRELOADED_FILES = 2000;

interface Version {
  readonly commit: string;
  readonly tree: FileTree;
}

export interface SnapshotParts {
  readonly plan: RepositoryPlan;
  readonly objects: GitObjects;
  readonly slicer: Slicer;
  linkLeaves(this: void, path: string): void;
  /** Turns a failure to read the copy into the error for a request. */
  unreadable(this: void, error: unknown): never;
}

/** A repository's branches and tags at one moment, and the views that they give. */
export class GitSnapshot {
  /** The default label's trees are held here, so that requests for other labels cannot push them out of the cache. */
  private readonly held = new Map<string, FolderNode>();
  private readonly defaults: { label: string; tree: FileTree }[] = [];
  private readonly ids = new BoundedCache<Promise<string | undefined>>(MAX_KNOWN_IDS);
  private lookups = 0;

  constructor(
    readonly refs: Refs,
    private readonly parts: SnapshotParts,
  ) {}

  get hasDefaultLabel(): boolean {
    return this.defaults.length > 0;
  }

  /** Reads the default label and its configuration files, so that the first requests start no process. */
  async preload(): Promise<void> {
    const { plan, objects, slicer } = this.parts;
    for (const label of commaList(plan.settings.defaultLabel)) {
      const commit = await this.commitOf(label);
      if (commit === undefined) continue;
      const root = await objects.tree(commit);
      this.held.set(commit, root);
      this.defaults.push({ label, tree: this.treeOf(label, root) });
    }
    const wanted: SourceFile[] = [];
    let bytes = 0;
    await slicer.forEach(this.defaultFiles(), (file) => {
      if (!/\.(ya?ml|properties)$/.test(file.path) || wanted.length >= MAX_PRELOADED_FILES) return;
      bytes += file.size;
      if (bytes <= MAX_PRELOADED_BYTES) wanted.push(file);
    });
    await Promise.all(wanted.map((file) => objects.blob(file)));
  }

  *defaultFiles(): Iterable<SourceFile> {
    for (const { label, tree } of this.defaults)
      for (const path of this.searchPaths()) yield* tree.filesIn(forAnyQuery(path, label));
  }

  /** Returns a view for each label. As in Spring, the last label comes first, and the version has all their commits. */
  async views(query: ConfigQuery): Promise<SourceView[]> {
    const { plan, slicer, unreadable } = this.parts;
    const labels = commaList(query.label || plan.settings.defaultLabel);
    const found: { commit: string; locations: SearchLocation[] }[] = [];
    for (const label of labels) {
      const version = await this.versionOf(label).catch(unreadable);
      if (version)
        found.push({ ...version, locations: await slicer.run(this.locations(version.tree, query, label)) });
      else if (!plan.settings.continueOnMultipleLabelFailure)
        throw new NotInSourceError(`No such label: ${label}`);
    }
    if (found.length === 0) throw new NotInSourceError(`No such label: ${labels.join(',')}`);
    const version = found.map(({ commit }) => commit).join(',');
    return found.reverse().map(({ locations }) => ({ kind: 'git', version, locations }));
  }

  private async versionOf(label: string): Promise<Version | undefined> {
    const commit = await this.commitOf(label);
    if (commit === undefined) return undefined;
    return {
      commit,
      tree: this.treeOf(label, this.held.get(commit) ?? (await this.parts.objects.tree(commit))),
    };
  }

  /** A label is only looked up among the names that the remote has listed. `git` is never given one, unless it is hex. */
  private commitOf(label: string): string | undefined | Promise<string | undefined> {
    // This is Git's own order, and so Spring's, in which a tag hides a branch of the same name.
    const names = [
      ...['', 'refs/', 'refs/tags/', 'refs/heads/'].map((prefix) => prefix + label),
      label.replace(/^origin\//, 'refs/heads/'),
    ];
    if (label === 'main' && this.parts.plan.settings.tryMasterBranch) names.push('refs/heads/master');
    const named = names.map((name) => this.refs.get(name)).find(Boolean);
    return named ?? (COMMIT_ID.test(label) ? this.lookUp(label.toLowerCase()) : undefined);
  }

  private async lookUp(hex: string): Promise<string | undefined> {
    const known = this.ids.get(hex);
    if (known) return known;
    if (this.lookups >= MAX_LOOKUPS)
      throw new SourceUnavailableError(`Over ${MAX_LOOKUPS} commit ids are being looked up at once.`);
    const lookup = this.parts.objects.commitOf(hex);
    this.ids.set(hex, lookup);
    this.lookups++;
    try {
      return await lookup;
    } catch (error) {
      this.ids.delete(hex);
      throw error;
    } finally {
      this.lookups--;
    }
  }

  private treeOf(label: string, root: FolderNode): FileTree {
    const { plan, objects, unreadable } = this.parts;
    const read = (file: FileNode): Promise<Buffer> => objects.blob(file).catch(unreadable);
    const otherLabel = commaList(plan.settings.defaultLabel).includes(label) ? undefined : label;
    return new FileTree(root, `${plan.name}\0${label}\0`, read, this.parts.linkLeaves, otherLabel);
  }

  private *locations(tree: FileTree, query: ConfigQuery, label: string): Steps<SearchLocation[]> {
    const folders = new Set<string>();
    for (const pattern of this.searchPaths().flatMap((path) => filledIn(path, query, label))) {
      for (const folder of yield* tree.folders(pattern)) folders.add(folder);
      yield;
    }
    const nameOf = ({ path }: SourceFile, document?: number): string =>
      `${this.parts.plan.remote.shown}/${path}${document === undefined ? '' : ` (document #${document})`}`;
    const findInSource = (path: string): SourceFile | undefined => tree.file('', path);
    return [...folders].map((folder) => ({ find: (path) => tree.file(folder, path), findInSource, nameOf }));
  }

  private searchPaths(): string[] {
    return ['', ...this.parts.plan.settings.searchPaths];
  }
}
