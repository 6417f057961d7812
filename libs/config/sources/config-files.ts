import { dirname, extname, join, relative, resolve } from 'node:path';
import { ConfigurationError } from '../configuration-error.js';
import type { Layers } from '../layers.js';
import { hideUrlPasswords } from '../secrets.js';
import { entriesOf, kindOf, readConfigTree } from './config-tree.js';
import { activeProfiles, isActive } from './profiles.js';
import { parseProperties } from './properties-file.js';
import type { Source } from './property.js';
import { readTextFile } from './text-file.js';
import { parseYaml } from './yaml-file.js';

const DEFAULT_LOCATIONS = ['optional:./;optional:./config/;optional:./config/*/'];

/** Weakest first. */
const PARSERS: Readonly<Record<string, (text: string, label: string) => Source[]>> = {
  '.yaml': parseYaml,
  '.yml': parseYaml,
  '.properties': parseProperties,
};

/** A file that may exist. A profile's name goes between the stem and the extension. */
interface Candidate {
  readonly stem: string;
  readonly extension: string;
  readonly format: string;
}

/** Finds and reads configuration files in Spring Boot's order. */
export class ConfigFiles {
  /** What was passed over, for the log. */
  readonly notes: Set<string> = new Set();
  private readonly parsed: Map<string, Source[]> = new Map();
  private readonly visited: Set<string> = new Set();
  private documents: Source[] = [];
  private profiles: string[] | undefined;

  /** `layersWith` puts documents, given strongest first, in their place among the other sources. */
  constructor(
    private readonly cwd: string,
    private readonly layersWith: (documents: readonly Source[]) => Layers,
  ) {}

  /** The documents that apply, strongest first. The first pass only learns which profiles are active. */
  load(): Source[] {
    this.readAll();
    this.profiles = activeProfiles(this.layersWith(this.documents));
    this.readAll();
    return this.documents;
  }

  private readAll(): void {
    this.documents = [];
    this.visited.clear();
    const outside = this.layersWith([]);
    const groups = [
      ...(outside.list('spring.config.location') ?? DEFAULT_LOCATIONS),
      ...(outside.list('spring.config.additional-location') ?? []),
      ...(outside.list('spring.config.import') ?? []),
    ];
    for (const group of groups) this.readGroup(group, this.cwd);
  }

  /** Within a group of locations joined by `;`, every profile's file beats every plain one. */
  private readGroup(group: string, base: string): void {
    const candidates = group.split(';').flatMap((location) => this.locate(location.trim(), base));
    for (const suffix of ['', ...(this.profiles ?? []).map((profile) => `-${profile}`)]) {
      for (const { stem, extension, format } of candidates) this.readFile(stem + suffix + extension, format);
    }
  }

  private locate(location: string, base: string): Candidate[] {
    const [, optional, scheme, written = '', hint] =
      /^(optional:)?(?:([a-z]{2,}):)?(.*?)(?:\[(\.\w+)\])?$/s.exec(location) ?? [];
    const refusal = (problem: string): string =>
      `Cannot read the configuration location ${JSON.stringify(hideUrlPasswords(location.replace(/^optional:/, '')))}: ${problem}`;

    if (scheme !== undefined && !['file', 'classpath', 'configtree'].includes(scheme)) {
      const message = refusal('only files and folders are supported.');
      if (!optional) throw new ConfigurationError(message);
      this.notes.add(message);
      return [];
    }
    // There is no class path here; what was on it is looked for in the working directory.
    const path = resolve(scheme ? this.cwd : base, scheme === 'classpath' ? `./${written}` : written);
    const paths = expandWildcard(path);
    if (!optional && !paths.some(kindOf)) {
      throw new ConfigurationError(
        refusal(`${path} does not exist. Prefix it with optional: if it may not.`),
      );
    }

    return paths.flatMap((found): Candidate[] => {
      if (scheme === 'configtree') {
        this.documents.unshift({ properties: readConfigTree(found, this.notes) });
        return [];
      }
      if (/[/\\]$/.test(written) || kindOf(found) === 'folder') return this.candidatesIn(found);
      const extension = hint ? '' : extname(found);
      const format = (hint ?? extension).toLowerCase();
      if (format in PARSERS)
        return [{ stem: found.slice(0, found.length - extension.length), extension, format }];
      if (kindOf(found) === undefined) return [];
      throw new ConfigurationError(
        refusal('name it .yml, .yaml or .properties, or add a hint such as [.yml].'),
      );
    });
  }

  private candidatesIn(folder: string): Candidate[] {
    const names = this.layersWith([]).list('spring.config.name') ?? ['application'];
    return names.flatMap((name) =>
      Object.keys(PARSERS).map((format) => ({ stem: join(folder, name), extension: format, format })),
    );
  }

  private readFile(path: string, format: string): void {
    if (this.visited.has(path) || kindOf(path) !== 'file') return;
    this.visited.add(path);
    for (const document of this.parse(path, format)) {
      const layers = this.layersWith([document, ...this.documents]);
      if (!isActive(document, layers, this.profiles)) continue;
      this.documents.unshift(document);
      for (const group of layers.listIn(document, 'spring.config.import') ?? []) {
        this.readGroup(group, dirname(path));
      }
    }
  }

  private parse(path: string, format: string): Source[] {
    let documents = this.parsed.get(path);
    if (documents === undefined) {
      const nearby = relative(this.cwd, path);
      const label = nearby.startsWith('..') ? path : nearby;
      documents = PARSERS[format]!(readTextFile(path, label, this.notes), label);
      this.parsed.set(path, documents);
    }
    return documents;
  }
}

/** A `*` stands for each folder at that place, in alphabetical order. */
function expandWildcard(path: string): string[] {
  const [parent = '', rest] = path.split('*');
  if (rest === undefined) return [path];
  return entriesOf(parent)
    .filter((name) => kindOf(join(parent, name)) === 'folder')
    .map((name) => join(parent, name, rest));
}
