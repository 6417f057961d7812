import { dirname, relative } from 'node:path';
import { ConfigurationError, type Source } from '../properties/property.js';
import type { Layers } from '../environment/layers.js';
import { kindOf, readConfigTree } from './config-tree.js';
import { type Format, Locations } from './locations.js';
import { activeProfiles, isActive, profileNotes, withIncludedProfiles } from './profiles.js';
import { parseProperties } from './properties-file.js';
import { readTextFile } from './text-file.js';
import { parseYaml } from './yaml-file.js';

const DEFAULT_LOCATIONS = ['optional:./;optional:./config/;optional:./config/*/'];

/** Puts documents, given strongest first, in their place among the other sources. */
type LayersWith = (documents: readonly Source[]) => Layers;

/** The bootstrap files, or the application's. */
interface FileSet {
  readonly names: readonly string[];
  /** Weakest first. Each may be several locations, joined by `;`. */
  readonly groups: readonly string[];
  /** Ansible, Envoy and others have files of the same name, which are no concern of Muster's. */
  readonly mayBeForeign?: boolean;
}

/** A document, or a group of locations, with what it imports, strongest first. */
interface Contributor {
  readonly document: Source;
  readonly folder?: string;
  readonly groups?: readonly string[];
  readonly ofProfile?: boolean;
  active?: boolean;
  beforeProfiles: Contributor[];
  afterProfiles: Contributor[];
}

/**
 * The documents that apply, strongest first. Spring Cloud's bootstrap files are read first and by themselves. They
 * decide which other files are read, and are then weaker than those.
 */
export function loadFiles(cwd: string, layersWith: LayersWith, notes: Set<string>): Source[] {
  const bootstrap = new ConfigFiles(cwd, bootstrapFiles(layersWith([])), layersWith, notes).load();
  const layers = layersWith(bootstrap);
  const files = {
    names: layers.list('spring.config.name') ?? ['application'],
    groups: [
      ...(layers.list('spring.config.location') ?? DEFAULT_LOCATIONS),
      ...(layers.list('spring.config.additional-location') ?? []),
      ...(layersWith([]).list('spring.config.import') ?? []),
    ],
  };
  const belowBootstrap: LayersWith = (documents) => layersWith([...bootstrap, ...documents]);
  const documents = new ConfigFiles(cwd, files, belowBootstrap, notes).load();

  const [chosen, overruled] = [layers, layersWith(documents)].map((each) =>
    each.find('spring.profiles.active'),
  );
  if (chosen && overruled && chosen.text !== overruled.text) {
    notes.add(
      `spring.profiles.active (from ${overruled.origin}) has no effect: ${chosen.origin} chooses the profiles. ` +
        'If Java did not read bootstrap files, start with --spring.cloud.bootstrap.enabled=false.',
    );
  }
  return [...documents, ...bootstrap];
}

/** Without locations of their own, they are looked for in the application's folders. */
function bootstrapFiles(layers: Layers): FileSet {
  const locations = (key: string): string[] | undefined =>
    layers.list(`spring.cloud.bootstrap.${key}`) ??
    layers
      .list(`spring.config.${key}`)
      ?.map((group) => group.split(';').filter(isFolder).join(';'))
      .filter(Boolean);
  const groups = [
    ...(locations('location') ?? DEFAULT_LOCATIONS),
    ...(locations('additional-location') ?? []),
  ];
  return {
    names: layers.list('spring.cloud.bootstrap.name') ?? ['bootstrap'],
    groups: /^false$/i.test(layers.text('spring.cloud.bootstrap.enabled') ?? '') ? [] : groups,
    mayBeForeign: true,
  };
}

function isFolder(location: string): boolean {
  return !/configtree:|\.\w+\]?\s*$/.test(location);
}

/** Reads one set of files in Spring Boot's order. */
class ConfigFiles {
  private readonly locations: Locations;
  private readonly parsed: Map<string, Source[]> = new Map();
  private readonly visited: Set<string> = new Set();
  private roots: Contributor[] = [];

  constructor(
    private readonly cwd: string,
    private readonly files: FileSet,
    private readonly layersWith: LayersWith,
    private readonly notes: Set<string>,
  ) {
    this.locations = new Locations(cwd, files.names, notes);
  }

  /** The plain documents say which profiles are active. Those profiles' documents may then include more. */
  load(): Source[] {
    const plain = this.readAll(undefined);
    for (let profiles = activeProfiles(plain); ;) {
      const layers = this.readAll(profiles);
      const extended = withIncludedProfiles(profiles, plain, layers);
      if (extended.length === profiles.length) {
        for (const note of profileNotes(profiles, plain, layers)) this.notes.add(note);
        return documentsOf(this.roots);
      }
      profiles = extended;
    }
  }

  private readAll(profiles: readonly string[] | undefined): Layers {
    this.visited.clear();
    this.roots = this.files.groups
      .toReversed()
      .map((group) => contributor({ properties: [] }, { groups: [group] }));
    for (const root of this.roots) this.follow(root, undefined);
    if (profiles) for (const root of this.roots) this.follow(root, profiles);
    return this.layersWith(documentsOf(this.roots));
  }

  /** Reads what a contributor imports, and what that imports. This happens before `profiles` are known, and after. */
  private follow(importer: Contributor, profiles: readonly string[] | undefined): void {
    const { document, folder, beforeProfiles } = importer;
    const layers = this.layersWith([document, ...documentsOf(this.roots)]);
    importer.active ||= isActive(document, layers, profiles);
    if (!importer.active) return;
    for (const child of beforeProfiles) this.follow(child, profiles);

    const groups = importer.groups ?? layers.listIn(document, 'spring.config.import') ?? [];
    const imported = groups.toReversed().flatMap((group) => this.readGroup(group, folder, profiles ?? []));
    if (profiles) importer.afterProfiles = [...beforeProfiles.flatMap(takeProfileImports), ...imported];
    else importer.beforeProfiles = imported;
    for (const child of imported) this.follow(child, profiles);
  }

  /** Within a group, every profile's file beats every plain one. No file is read twice. */
  private readGroup(group: string, base: string | undefined, profiles: readonly string[]): Contributor[] {
    const candidates = group
      .split(';')
      .flatMap((location) => this.locations.candidates(location.trim(), base));
    const suffixes = ['', ...profiles.map((profile) => `-${profile}`)];
    return suffixes.toReversed().flatMap((suffix) =>
      candidates.toReversed().flatMap(({ stem, extension, format }) => {
        const path = stem + suffix + extension;
        const exists = format === 'configtree' ? suffix === '' : kindOf(path) === 'file';
        if (!exists || this.visited.has(path)) return [];
        this.visited.add(path);
        if (!this.parsed.has(path)) this.parsed.set(path, this.parse(path, format));
        const place = { folder: dirname(path), ofProfile: suffix !== '' };
        return this.parsed
          .get(path)!
          .toReversed()
          .map((document) => contributor(document, place));
      }),
    );
  }

  private parse(path: string, format: Format): Source[] {
    if (format === 'configtree') return [{ properties: readConfigTree(path, this.notes) }];
    const nearby = relative(this.cwd, path);
    const label = nearby.startsWith('..') ? path : nearby;
    const text = readTextFile(path, label, this.notes);
    if (format === '.properties') return parseProperties(text, label, this.notes);
    if (format === '.xml') {
      if (!/<entry\s+key/.test(text)) return [];
      throw new ConfigurationError(
        `Cannot read ${label}: write its entries in a .properties file, and remove it.`,
      );
    }
    try {
      return parseYaml(text, label);
    } catch (error) {
      if (!this.files.mayBeForeign || /^\s*(spring|eureka|muster|security)[.:]/m.test(text)) throw error;
      this.notes.add(`${label} is passed over. ${(error as Error).message}`);
      return [];
    }
  }
}

function contributor(
  document: Source,
  place: Pick<Contributor, 'folder' | 'groups' | 'ofProfile'>,
): Contributor {
  return { document, ...place, beforeProfiles: [], afterProfiles: [] };
}

function documentsOf(contributors: readonly Contributor[]): Source[] {
  return contributors.flatMap(({ document, active, beforeProfiles, afterProfiles }) =>
    active ? [...documentsOf([...afterProfiles, ...beforeProfiles]), document] : [],
  );
}

/** The profiles' files of an import move up one level, where they beat the profiles' files of the importer. */
function takeProfileImports(importer: Contributor): Contributor[] {
  const taken = importer.afterProfiles.filter(({ ofProfile }) => ofProfile);
  importer.afterProfiles = importer.afterProfiles.filter(({ ofProfile }) => !ofProfile);
  return taken.map((each) => ({ ...each, ofProfile: false }));
}
