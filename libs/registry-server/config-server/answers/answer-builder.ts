import { createHash } from 'node:crypto';
import type { Steps } from '#common';
import type { ConfigQuery } from '#protocol';
import { NoSuchFileError, NotInSourceError } from '../sources/config-errors.js';
import type { SourceView } from '../sources/config-source.js';
import type { AnswerSettings } from './answer-settings.js';
import type { ConfigAnswer, DocumentFormat, EnvironmentAnswer, FileAnswer } from './config-repository.js';
import { type SelectionContext, selectDocuments } from './document-selection.js';
import { findPlainFile } from './file-search.js';
import type { Decryption } from './files/decryption.js';
import { itemsOf, NO_DIRECTIVES } from './files/directives.js';
import { type ServedDocument, servedDocument } from './files/served-document.js';
import { TextBuilder } from './files/text-builder.js';
import type { Value } from './files/values.js';
import { jsonForm, propertiesForm, yamlForm } from './forms/document-forms.js';
import { mergedValues } from './forms/merged-values.js';
import { ServedPlaceholders } from './forms/placeholders.js';
import { treeOf } from './forms/value-tree.js';

const JSON_TYPE = 'application/json';
const TEXT_TYPE = 'text/plain;charset=UTF-8';

export interface BuilderContext extends SelectionContext {
  readonly settings: AnswerSettings;
  readonly decryption: Decryption;
}

interface NamedDocument {
  readonly name: string;
  readonly document: ServedDocument;
}

interface PropertySources {
  readonly sources: readonly NamedDocument[];
  readonly paths: readonly string[];
}

/** Builds the answers to one query from one version of the sources. */
export class AnswerBuilder {
  constructor(
    private readonly query: ConfigQuery,
    private readonly views: readonly SourceView[],
    private readonly context: BuilderContext,
  ) {}

  async environment(): Promise<EnvironmentAnswer> {
    return this.context.pacer.run(this.writeEnvironment(await this.acceptedSources()));
  }

  async document(format: DocumentFormat, resolvePlaceholders: boolean): Promise<ConfigAnswer> {
    const { sources, paths } = await this.acceptedSources();
    const documents = sources.map(({ document }) => document);
    const body = await this.context.pacer.runSized(
      sizeOf(sources),
      this.writeDocument(documents, format, resolvePlaceholders),
    );
    return { body, contentType: format === 'json' ? JSON_TYPE : TEXT_TYPE, paths };
  }

  async file(path: string, resolvePlaceholders: boolean, binary: boolean): Promise<FileAnswer> {
    const { pacer, settings, decryption } = this.context;
    const locations = this.views.flatMap((view) => view.locations);
    if (settings.reverseLocationOrder) locations.reverse();
    const file = await pacer.run(findPlainFile(locations, path, itemsOf(this.query.profiles)));
    if (!file) throw new NoSuchFileError('No such file.');
    let body = await file.read();
    let paths: readonly string[] = [];
    const isChosenByName = this.views.some(
      (view) => view.isChosenByName && view.locations[0]?.findInSource(file.path)?.key === file.key,
    );
    const origin = { filePaths: [file.path, file.realPath] as const, isChosenByName };
    if (binary) return { body, contentType: 'application/octet-stream', paths, ...origin };

    if (resolvePlaceholders && body.includes('${')) {
      const used = await this.propertySources();
      body = await pacer.runSized(body.length + sizeOf(used.sources), withPlaceholdersFilled(body, used));
      paths = used.paths;
    }
    if (decryption.appliesToFile(file.path))
      body = await pacer.runSized(body.length, decryption.ofFile(body, file.path));
    return { body, contentType: TEXT_TYPE, paths, ...origin };
  }

  private async acceptedSources(): Promise<PropertySources> {
    const result = await this.propertySources();
    if (result.sources.length > 0 || this.context.settings.acceptEmpty) return result;
    throw new NotInSourceError('No file matches this name and these profiles.');
  }

  private async propertySources(): Promise<PropertySources> {
    const { pacer, settings } = this.context;
    const sources = new Map<string, NamedDocument>();
    const paths = new Set<string>();
    // `$\{name}` is the other way in which Spring lets an override keep a placeholder for the client.
    const overrides = Object.entries(settings.overrides).map(([key, value]): [string, Value] => [
      key,
      value.replaceAll('\\{', '{'),
    ]);
    if (overrides.length > 0) {
      const document = await pacer.run(servedDocument(overrides, NO_DIRECTIVES));
      sources.set('overrides', { name: 'overrides', document });
    }
    for (const [index, view] of this.views.entries()) {
      for (const { name, document, found } of await selectDocuments(view, this.query, this.context)) {
        // A folder's document that several labels share is listed once, with the weakest of them.
        const key = `${view.kind === 'native' ? found.file.key : index}\n${name}`;
        sources.delete(key);
        sources.set(key, { name, document });
        if (!found.isWrittenOut || found.isForProfile) paths.add(found.file.path).add(found.file.realPath);
      }
    }
    return { sources: [...sources.values()], paths: [...paths] };
  }

  private *writeEnvironment({ sources, paths }: PropertySources): Steps<EnvironmentAnswer> {
    const { name, profiles, label = null } = this.query;
    const [view] = this.views;
    const version = view?.version ?? null;
    const state = view?.kind === 'git' && version !== null ? '' : null;
    const head = JSON.stringify({ name, profiles: [profiles], label, version, state });
    const text = new TextBuilder();
    const digest = createHash('sha256');
    text.add(`${head.slice(0, -1)},"propertySources":[`);
    for (const [index, source] of sources.entries()) {
      text.add(`${index === 0 ? '' : ','}{"name":${JSON.stringify(source.name)},"source":`);
      text.add(source.document.json);
      text.add('}');
      digest.update(source.document.digest);
      yield;
    }
    text.add(']}');
    return { body: text.finish(), contentType: JSON_TYPE, paths, digest: digest.digest('hex').slice(0, 32) };
  }

  private *writeDocument(
    documents: ServedDocument[],
    format: DocumentFormat,
    resolves: boolean,
  ): Steps<Buffer> {
    const { all, shown } = yield* mergedValues(documents);
    // Spring allows spaces around a placeholder's name only in the nested forms.
    const placeholders = new ServedPlaceholders((name) =>
      all.get(format === 'properties' ? name : name.trim()),
    );
    const values = new Map<string, Value>();
    for (const [key, value] of shown) {
      values.set(key, resolves && typeof value === 'string' ? yield* placeholders.inText(value) : value);
      yield;
    }
    if (format === 'properties') return yield* propertiesForm(values);
    const tree = yield* treeOf(values);
    if (format === 'json') return yield* jsonForm(tree);
    const strips = this.context.settings.stripDocumentFromYaml && tree.size === 1;
    return yield* yamlForm((strips ? tree.get('document') : undefined) ?? tree);
  }
}

function sizeOf(sources: readonly NamedDocument[]): number {
  return sources.reduce((sum, { document }) => sum + document.json.length, 0);
}

function* withPlaceholdersFilled(file: Buffer, { sources }: PropertySources): Steps<Buffer> {
  const { all } = yield* mergedValues(sources.map(({ document }) => document));
  return yield* new ServedPlaceholders((name) => all.get(name)).inFile(file);
}
