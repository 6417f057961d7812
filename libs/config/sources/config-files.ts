import { dirname, relative } from 'node:path';
import { ConfigurationError, type Source } from '../properties/property.js';
import type { Layers } from '../environment/layers.js';
import type { ConfigServers } from './config-servers.js';
import { kindOf, readConfigTree } from './config-tree.js';
import { isServerImport, type ListedLocation, locationsOf } from './location-lists.js';
import { type Format, Locations } from './locations.js';
import { activeProfiles, isActive, profileNotes, withIncludedProfiles } from './profiles.js';
import { parseProperties } from './properties-file.js';
import { readTextFile } from './text-file.js';
import { parseYaml } from './yaml-file.js';

const DEFAULT_LOCATIONS = [{ text: 'optional:./;optional:./config/;optional:./config/*/' }];

/**
 * Combines the documents of configuration files, of which an earlier one overrides a later one, with the other sources,
 * such as the environment.
 */
type LayersWith = (documents: readonly Source[]) => Layers;

/**
 * Says where to look for one kind of configuration file: Spring Cloud's `bootstrap.*` files, or the
 * `application.*` files.
 */
interface FileSet {
  readonly names: readonly string[];
  /**
   * The locations to search, where a later entry overrides an earlier one. An entry may be a group of several
   * locations joined by `;`.
   */
  readonly groups: readonly ListedLocation[];
  /**
   * When true, a YAML file that cannot be read is skipped with a warning unless it looks like Spring
   * configuration. Other tools, such as Ansible and Envoy, also have files named `bootstrap.yml`.
   */
  readonly mayBeForeign?: boolean;
}

/**
 * A node in the tree of imports: a document of a file, or a group of locations to search. `beforeProfiles` and
 * `afterProfiles` hold what it imported before and after the active profiles were known, highest precedence first.
 */
interface Contributor {
  readonly document: Source;
  readonly folder?: string;
  readonly groups?: readonly ListedLocation[];
  readonly ofProfile?: boolean;
  /** Is set if the document came from a Config Server. As in Spring, such a document imports nothing. */
  readonly remoteName?: string;
  /** When true, the document cannot activate or include profiles. */
  readonly ignoresProfiles?: boolean;
  active?: boolean;
  beforeProfiles: Contributor[];
  afterProfiles: Contributor[];
}

/** The documents that apply, highest precedence first, and the profiles that were active while they were read. */
export interface LoadedFiles {
  readonly documents: readonly Source[];
  readonly profiles: readonly string[];
}

/**
 * Reads the configuration files, and the Config Servers that they import. Spring Cloud's
 * bootstrap files are read first, because they can decide which application files are read. Their values then rank
 * below those of the application files, except in choosing the profiles and the files to read.
 */
export function loadFiles(
  cwd: string,
  layersWith: LayersWith,
  notes: Set<string>,
  servers: ConfigServers,
): { application: LoadedFiles; bootstrap: LoadedFiles } {
  const bootstrap = new ConfigFiles(cwd, bootstrapFiles(layersWith([])), layersWith, notes, servers).load();
  const layers = layersWith(bootstrap.documents);
  const files = {
    names: layers.list('spring.config.name') ?? ['application'],
    groups: [
      ...(locationsOf(layers, 'spring.config.location') ?? DEFAULT_LOCATIONS),
      ...(locationsOf(layers, 'spring.config.additional-location') ?? []),
      ...(locationsOf(layersWith([]), 'spring.config.import') ?? []),
    ],
  };
  const belowBootstrap: LayersWith = (documents) => layersWith([...bootstrap.documents, ...documents]);
  const application = new ConfigFiles(cwd, files, belowBootstrap, notes, servers).load();

  const [chosen, overruled] = [layers, layersWith(application.documents)].map((each) =>
    each.find('spring.profiles.active'),
  );
  if (chosen && overruled && chosen.text !== overruled.text) {
    notes.add(
      `spring.profiles.active (from ${overruled.origin}) has no effect: ${chosen.origin} chooses the profiles. ` +
        'If Java did not read bootstrap files, start with --spring.cloud.bootstrap.enabled=false.',
    );
  }
  return { application, bootstrap };
}

/**
 * Says where to look for bootstrap files. Unless `spring.cloud.bootstrap.*` names locations, these are the folders
 * in which the application files are looked for.
 */
function bootstrapFiles(layers: Layers): FileSet {
  const locations = (key: string): ListedLocation[] | undefined =>
    locationsOf(layers, `spring.cloud.bootstrap.${key}`) ??
    locationsOf(layers, `spring.config.${key}`)
      ?.filter(({ text }) => !isServerImport(text))
      .map(({ text }) => ({ text: text.split(';').filter(isFolder).join(';') }))
      .filter(({ text }) => text !== '');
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
  private localDocuments: Source[] | undefined;

  constructor(
    private readonly cwd: string,
    private readonly files: FileSet,
    private readonly layersWith: LayersWith,
    private readonly notes: Set<string>,
    /** Without this, imports of a Config Server are passed over. */
    private readonly servers?: ConfigServers,
  ) {
    this.locations = new Locations(cwd, files.names, notes);
  }

  /**
   * Returns the documents that apply. The documents that need no profile are read first, since they say which
   * profiles are active. A profile's document may include further profiles, so reading repeats until no profile is
   * added.
   */
  load(): LoadedFiles {
    const plain = this.readAll(undefined);
    let profiles = activeProfiles(plain);
    for (;;) {
      const layers = this.readAll(profiles);
      const extended = withIncludedProfiles(profiles, plain, layers);
      if (extended.length === profiles.length) {
        for (const note of profileNotes(profiles, plain, layers)) this.notes.add(note);
        return { documents: documentsOf(this.roots), profiles };
      }
      profiles = extended;
    }
  }

  /** Reads everything that applies with these profiles, and returns the layers that may choose profiles. */
  private readAll(profiles: readonly string[] | undefined): Layers {
    this.visited.clear();
    this.roots = this.files.groups
      .toReversed()
      .map((group) => contributor({ properties: [] }, { groups: [group] }));
    for (const root of this.roots) this.follow(root, undefined);
    if (profiles) for (const root of this.roots) this.follow(root, profiles);
    return this.layersWith(
      documentsOf(this.roots, ({ active, ignoresProfiles }) => active && !ignoresProfiles),
    );
  }

  /**
   * Reads the files that `importer` imports, and in turn their imports. It runs once before the active profiles
   * are known, with `profiles` undefined, and again afterwards.
   */
  private follow(importer: Contributor, profiles: readonly string[] | undefined): void {
    const { document, folder, beforeProfiles } = importer;
    const layers = this.layersWith([document, ...documentsOf(this.roots)]);
    importer.active ||= isActive(document, layers, profiles);
    if (!importer.active || importer.remoteName !== undefined) return;
    for (const child of beforeProfiles) this.follow(child, profiles);

    const groups = importer.groups ?? locationsOf(layers, 'spring.config.import', [document]) ?? [];
    const imported = groups
      .toReversed()
      .flatMap((group) =>
        isServerImport(group.text)
          ? this.readServer(group, profiles)
          : this.readGroup(group.text, folder, profiles ?? []),
      );
    if (profiles) importer.afterProfiles = [...beforeProfiles.flatMap(takeProfileImports), ...imported];
    else importer.beforeProfiles = imported;
    for (const child of imported) this.follow(child, profiles);
  }

  /** Returns the documents of a `configserver:` import, highest precedence first. */
  private readServer(location: ListedLocation, profiles: readonly string[] | undefined): Contributor[] {
    if (!this.servers) return [];
    const known = this.layersWith(documentsOf(this.roots));
    const applies = ({ document }: Contributor): boolean => isActive(document, known, profiles);
    // Spring follows an import from the environment before it has read any file, and so asks without the app's name,
    // URL or login. Here the files that need no profile always count.
    const unread = profiles ? [] : this.readLocalDocuments();
    const layers = this.layersWith([...documentsOf(this.roots, applies), ...unread]);
    return this.servers
      .imported(location, layers, profiles, this.visited)
      .map(({ document, remoteName, ofProfile }) =>
        contributor(document, {
          remoteName,
          ofProfile,
          ignoresProfiles: ofProfile || profiles !== undefined,
        }),
      );
  }

  private readLocalDocuments(): Source[] {
    if (this.localDocuments) return this.localDocuments;
    const local = new ConfigFiles(this.cwd, this.files, this.layersWith, new Set());
    try {
      local.readAll(undefined);
    } catch (error) {
      // A file's import may need a value from the server. Any other mistake is reported when the files are read again.
      if (!(error instanceof ConfigurationError)) throw error;
    }
    this.localDocuments = documentsOf(local.roots);
    return this.localDocuments;
  }

  /**
   * Reads the files of a `;`-separated group of locations, and returns their documents, highest precedence first.
   * Within a group, a profile's file such as `application-prod.yml` overrides every file without a profile. A file that
   * was already read is skipped.
   */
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
  place: Omit<Contributor, 'document' | 'beforeProfiles' | 'afterProfiles'>,
): Contributor {
  return { document, ...place, beforeProfiles: [], afterProfiles: [] };
}

/**
 * Lists the documents of a tree, highest precedence first. A Config Server sends most files in both of its answers, and
 * as in Spring such a file keeps only the lower of its two places.
 */
function documentsOf(
  roots: readonly Contributor[],
  counts: (contributor: Contributor) => boolean | undefined = ({ active }) => active,
): Source[] {
  const flatten = (contributors: readonly Contributor[]): Contributor[] =>
    contributors.flatMap((each) =>
      counts(each) ? [...flatten([...each.afterProfiles, ...each.beforeProfiles]), each] : [],
    );
  const all = flatten(roots);
  const lowest = new Map(all.map((each) => [each.remoteName, each]));
  return all
    .filter((each) => each.remoteName === undefined || lowest.get(each.remoteName) === each)
    .map(({ document }) => document);
}

/**
 * Removes and returns the profile-specific files that `importer` imported. The caller moves them up one level in
 * the tree of imports, so that, as in Spring, they override the profile-specific files of that level.
 */
function takeProfileImports(importer: Contributor): Contributor[] {
  const taken = [...importer.beforeProfiles, ...importer.afterProfiles].filter(({ ofProfile }) => ofProfile);
  importer.beforeProfiles = importer.beforeProfiles.filter(({ ofProfile }) => !ofProfile);
  importer.afterProfiles = importer.afterProfiles.filter(({ ofProfile }) => !ofProfile);
  return taken.map((each) => ({ ...each, ofProfile: false }));
}
