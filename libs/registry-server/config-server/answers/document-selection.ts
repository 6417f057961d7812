import type { Steps } from '#common';
import type { ConfigQuery } from '#protocol';
import { InvalidQueryError, SourceUnavailableError } from '../sources/config-errors.js';
import type { SourceView } from '../sources/config-source.js';
import { FileSearch, type FoundFile, importedPlace, type Place } from './file-search.js';
import { EXPRESSION_RULE, itemsOf, matches, NO_DIRECTIVES } from './files/directives.js';
import type { ParsedFile } from './files/parsed-file.js';
import type { ServedDocument } from './files/served-document.js';
import { mergedValues } from './forms/merged-values.js';
import { ServedPlaceholders } from './forms/placeholders.js';
import { shownFile } from './good-versions.js';
import type { Pacer } from './pacer.js';

const MAX_PROFILES = 200;
const MAX_DOCUMENTS = 5000;
const MAX_IMPORTS = 1000;
/** How often a profile's own documents may include further profiles, whose documents include further ones. */
const MAX_ROUNDS = 10;

export interface SelectionContext {
  readonly pacer: Pacer;
  /** The cloud platform that the server runs on. As in Spring, it is the server's that decides `on-cloud-platform`. */
  readonly platform: string;
  load(found: FoundFile): Promise<ParsedFile>;
  warn(found: FoundFile, sentence: string): void;
  /** Shows in health that answers lack something which a file asks for. */
  noteFlaw(sentence: string): void;
}

export interface SelectedDocument {
  readonly name: string;
  readonly document: ServedDocument;
  readonly found: FoundFile;
}

/** What a document or the request brings in, before and after the profiles are known. Earlier entries override later. */
interface Imports {
  early: Entry[];
  late: Entry[];
}

interface Entry extends SelectedDocument, Imports {
  isActive: boolean;
  /** Whether the document ranks as a profile's, which it does until it has been moved up once. */
  movesUp: boolean;
}

/** Returns the documents of one source for a query, as Spring Boot selects them. The first overrides the rest. */
export async function selectDocuments(
  view: SourceView,
  query: ConfigQuery,
  context: SelectionContext,
): Promise<SelectedDocument[]> {
  let included: string[] = [];
  for (let round = 0; round < MAX_ROUNDS; round++) {
    const selection = new Selection(view, query, context);
    const { documents, lateIncludes } = await selection.run(included);
    if (lateIncludes.length === 0) return documents;
    included = [...included, ...lateIncludes];
  }
  throw new SourceUnavailableError(`Profiles include each other over ${MAX_ROUNDS} deep.`);
}

/**
 * Spring Boot reads in two passes. The first reads the files that need no profile, which may add profiles by groups
 * and includes. The second reads what those profiles bring.
 */
class Selection {
  private readonly root: Imports = { early: [], late: [] };
  private readonly search: FileSearch;
  private readonly requested: string[];
  private readonly loaded: Set<string> = new Set();
  private documents: number = 0;
  private imports: number = 0;
  /** `anyProfile` fills in `*` for the request's profiles, which shows what does not depend on them. */
  private placeholders: Record<'request' | 'anyProfile', ServedPlaceholders> | undefined;

  constructor(
    private readonly view: SourceView,
    private readonly query: ConfigQuery,
    private readonly context: SelectionContext,
  ) {
    this.search = new FileSearch([...new Set(['application', ...itemsOf(query.name)])]);
    this.requested = itemsOf(query.profiles);
  }

  /** `lateIncludes` are the profiles that the second pass found included, and that a new selection must start with. */
  async run(included: readonly string[]): Promise<{ documents: SelectedDocument[]; lateIncludes: string[] }> {
    const { pacer } = this.context;
    const places = [this.view.locations.map((location): Place => ({ location, path: '' }))];
    this.root.early = await this.read(places, []);
    await this.followImports(undefined);

    // Spring's server ignores groups and includes when a client asks for `default`, as it does to learn its profiles.
    const addsProfiles = this.requested[0]?.toLowerCase() !== 'default';
    const profiles = addsProfiles ? await pacer.run(this.activeProfiles(included)) : this.requested;
    this.root.late = await this.read(places, profiles);
    await this.followImports(profiles);
    moveProfilesUp(this.root);

    const includes = addsProfiles ? await pacer.run(this.includes()) : [];
    return {
      documents: this.active(),
      lateIncludes: includes.filter((profile) => !profiles.includes(profile)),
    };
  }

  /** Reads the files of some places that have not been read yet, and returns their documents. */
  private async read(groups: Place[][], profiles: readonly string[]): Promise<Entry[]> {
    const all = await this.context.pacer.run(this.search.find(groups, profiles));
    const entries: Entry[] = [];
    for (const found of all.toReversed()) {
      if (this.loaded.has(found.file.key)) continue;
      this.loaded.add(found.file.key);
      const { documents } = await this.context.load(found);
      this.documents += Math.max(1, documents.length);
      if (this.documents > MAX_DOCUMENTS)
        throw new InvalidQueryError(`The request matches over ${MAX_DOCUMENTS} documents.`);
      const own = documents.map((document, index): Entry => {
        const name = found.location.nameOf(
          found.file,
          documents.length === 1 ? undefined : index,
          found.importedAs,
        );
        const isActive = document.directives === NO_DIRECTIVES;
        return {
          name,
          document,
          found,

          isActive,
          movesUp: found.isForProfile,
          early: [],
          late: [],
        };
      });
      entries.push(...own.reverse());
    }
    this.placeholders = undefined;
    return entries;
  }

  /** Decides which documents apply, and reads what they import. `profiles` is undefined in the first pass. */
  private async followImports(
    profiles: readonly string[] | undefined,
    parent: Imports = this.root,
  ): Promise<void> {
    const { pacer } = this.context;
    for (const entry of [...parent.late, ...parent.early]) {
      const { directives } = entry.document;
      if (directives === NO_DIRECTIVES) continue;
      entry.isActive = await pacer.run(this.applies(entry, profiles));
      if (!entry.isActive || directives.imports.length === 0) continue;
      await this.followImports(profiles, entry);
      if (profiles) await pacer.run(this.reportMissingImports(entry));
      const imported = await this.read(await pacer.run(this.importsOf(entry)), profiles ?? []);
      await this.followImports(profiles, { early: imported, late: [] });
      entry[profiles ? 'late' : 'early'] = imported;
      if (profiles) moveProfilesUp(entry);
    }
  }

  private *applies({ document, found }: Entry, profiles: readonly string[] | undefined): Steps<boolean> {
    const { onPlatform, onProfile } = document.directives;
    const [platform] = yield* this.itemsIn(onPlatform);
    const letters = (text: string): string => text.replace(/[-_]/g, '').toLowerCase();
    if (platform !== undefined && letters(platform) !== letters(this.context.platform)) return false;
    const expressions = yield* this.itemsIn(onProfile);
    for (const expression of expressions) {
      const result = profiles ? matches(expression, profiles) : false;
      if (result === undefined)
        throw new SourceUnavailableError(`In ${shownFile(found.file)}, ${EXPRESSION_RULE}`);
      if (result) return true;
      yield;
    }
    return expressions.length === 0;
  }

  private *importsOf({ document, found }: Entry): Steps<Place[][]> {
    const groups: Place[][] = [];
    const written = new Set(
      document.directives.imports
        .flatMap((text) => text.split(/[,;]/, MAX_IMPORTS))
        .map((text) => text.trim()),
    );
    for (const item of yield* this.itemsIn(document.directives.imports)) {
      const targets = item.split(';');
      this.imports += targets.length;
      if (this.imports > MAX_IMPORTS)
        throw new SourceUnavailableError(`The files have over ${MAX_IMPORTS} imports.`);
      const places: Place[] = [];
      for (const target of targets.map((each) => each.trim()).filter(Boolean)) {
        const place = this.placeOf(found, target);
        if (place) places.push({ ...place, importedAs: target, isWrittenOut: written.has(target) });
        yield;
      }
      groups.push(places);
    }
    return groups;
  }

  /** An import whose name depends on the request is not reported, or any client could cause a problem in health. */
  private *reportMissingImports({ document, found }: Entry): Steps<void> {
    const items = yield* this.itemsIn(document.directives.imports, 'anyProfile');
    for (const target of items.flatMap((item) => item.split(';', MAX_IMPORTS)).map((each) => each.trim())) {
      yield;
      if (/^optional:|^$|\*|\$\{/.test(target)) continue;
      const place = importedPlace(found, target, this.view.locations);
      if (!place || !this.search.isMissing(place)) continue;
      const sentence =
        `An import in ${shownFile(found.file)} is left out, because there is no configuration file of that name. ` +
        'Add the file, correct the name, or write optional: before it.';
      this.context.warn(found, sentence);
      this.context.noteFlaw(sentence);
    }
  }

  /** Returns the place that an import names, or reports that it is not followed. */
  private placeOf(found: FoundFile, target: string): Place | undefined {
    const place = importedPlace(found, target, this.view.locations);
    if (place && !place.path.includes('*')) return place;
    const reason = place
      ? 'it has a wildcard. Name each file.'
      : 'it is not a path within the source. Remove it, or move its file there.';
    const sentence = `An import in ${shownFile(found.file)} is not followed, because ${reason}`;
    this.context.warn(found, sentence);
    if (target.startsWith('optional:')) return undefined;
    this.context.noteFlaw(sentence);
    // Spring too leaves out what lies outside its search locations, but it serves what a wildcard finds within them.
    if (place) throw new SourceUnavailableError(sentence);
    return undefined;
  }

  /** Returns the requested and included profiles, each followed by the members of its group. */
  private *activeProfiles(included: readonly string[]): Steps<string[]> {
    const groups = this.active().map(({ document }) => document.directives.groups);
    const profiles = new Set<string>();
    const pending = [...this.requested, ...(yield* this.includes()), ...included].reverse();
    for (let profile = pending.pop(); profile !== undefined; profile = pending.pop()) {
      if (profiles.has(profile)) continue;
      if (profiles.add(profile).size > MAX_PROFILES)
        throw new InvalidQueryError(
          `The request has over ${MAX_PROFILES} profiles, with its groups and includes.`,
        );
      const members = groups.find((each) => each.has(profile))?.get(profile) ?? [];
      pending.push(...(yield* this.itemsIn(members)).reverse());
    }
    return [...profiles];
  }

  private *includes(): Steps<string[]> {
    const profiles = new Set<string>();
    for (const { document } of this.active()) {
      for (const profile of yield* this.itemsIn(document.directives.includes)) {
        // A placeholder that is left is meant for the client. A separator would lead to another folder's files.
        if (!/[$/\\]/.test(profile) && profiles.size <= MAX_PROFILES) profiles.add(profile);
      }
    }
    return [...profiles];
  }

  /** Fills in a directive's placeholders from the documents that apply so far, and splits it at its commas. */
  private *itemsIn(
    texts: readonly string[],
    filledFor: 'request' | 'anyProfile' = 'request',
  ): Steps<string[]> {
    const items: string[] = [];
    for (const text of texts) {
      if (text.includes('${') && !this.placeholders) {
        const { all } = yield* mergedValues(this.active().map(({ document }) => document));
        const withProfiles = (profiles: string): ServedPlaceholders =>
          new ServedPlaceholders((name) => (name === 'spring.profiles.active' ? profiles : all.get(name)));
        this.placeholders = { request: withProfiles(this.query.profiles), anyProfile: withProfiles('*') };
      }
      const filled = this.placeholders ? yield* this.placeholders[filledFor].inText(text) : text;
      if (filled.length > 100_000 || items.push(...itemsOf(filled)) > MAX_IMPORTS)
        throw new SourceUnavailableError(`A document names over ${MAX_IMPORTS} profiles or imports.`);
      yield;
    }
    return items;
  }

  private active(parent: Imports = this.root, result: Entry[] = []): Entry[] {
    for (const entry of [...parent.late, ...parent.early]) {
      this.active(entry, result);
      if (entry.isActive) result.push(entry);
    }
    return result;
  }
}

/** Spring Boot ranks the profile's variant of an imported file above the importer's neighbours, not just above it. */
function moveProfilesUp(parent: Imports): void {
  const moved = parent.early.flatMap((entry) => {
    const own = entry.late.filter(({ movesUp }) => movesUp);
    entry.late = entry.late.filter(({ movesUp }) => !movesUp);
    return own;
  });
  for (const entry of moved) entry.movesUp = false;
  parent.late = [...moved, ...parent.late];
}
