import { toBoolean } from '../properties/booleans.js';
import { type Layers, membersIn } from '../environment/layers.js';
import {
  ConfigurationError,
  NO_VALUE,
  type Property,
  type Source,
  unreadableProperty,
} from '../properties/property.js';
import { hideUrlPasswords } from '../properties/secrets.js';
import type { ListedLocation } from './location-lists.js';
import { objectSource } from './object-source.js';
import { NOT_READ } from './remote-stores.js';
import { withoutUnsetLogins, withoutUnsetUrlLogins } from './unset-logins.js';

const PREFIX = 'spring.cloud.config';
const IMPORT = /^\s*(optional:)?configserver:(.*)$/s;
/** The keys below `PREFIX` that show that an app without an import reads a Config Server. */
const SIGNS_OF_USE = ['uri', 'name', 'label', 'profile', 'fail-fast', 'enabled'];
/** The keys below `PREFIX` that count even in the application files, because they make a server required. */
const COUNT_ANYWHERE = ['fail-fast', 'retry'];
/** The commonest back ends below `spring.cloud.config.server`. A key of one shows that the app is a Config Server. */
const BACK_ENDS = ['git', 'native', 'composite', 'svn', 'jdbc', 'vault', 'redis', 'awss3', 'credhub'];

/** Something that has to be read from a Config Server before loading can go on. */
export interface RemoteRequest {
  /** The key of this request's answer in `RemoteAnswers`. It may hold a password. */
  readonly id: string;
  /**
   * How the configuration refers to the server: by a `configserver:` import, by Spring Cloud's bootstrap keys, or by
   * `spring.cloud.config.server.bootstrap`, with which a Config Server reads its own sources.
   */
  readonly kind: 'import' | 'bootstrap' | 'own-sources';
  /** What follows `configserver:` in an import. It may hold a password. */
  readonly address: string;
  /** Whether the app starts without the answer, unless `fail-fast` is set. */
  readonly optional: boolean;
  /** Is set if the login is left out because it cannot be resolved, and says why. */
  readonly loginProblem?: string;
  /** What to ask for, or the reason why that cannot be worked out. `label` may list several labels. */
  readonly query:
    { readonly name: string; readonly profiles: string; readonly label?: string } | ConfigurationError;
}

export interface RemoteAnswer {
  /** The server's property sources, highest precedence first. It is absent if the server could not be read. */
  readonly sources?: readonly { readonly name: string; readonly source: object }[];
  /** Is set if it was a mistake in the local settings that kept the server from being read, and describes it. */
  readonly mistake?: string;
  /** Warnings for the start-up log. */
  readonly notes?: readonly string[];
}

export type RemoteAnswers = ReadonlyMap<string, RemoteAnswer>;

/** Interrupts loading, which is synchronous, so that the caller can fetch an answer and load again. */
export class AnswerNeeded extends Error {
  readonly #needed: { readonly request: RemoteRequest; readonly layers: Layers };

  constructor(request: RemoteRequest, layers: Layers) {
    super('A Config Server has to be read.');
    this.#needed = { request, layers };
  }

  /** The request, and the settings that say how to make it. */
  get needed(): { readonly request: RemoteRequest; readonly layers: Layers } {
    return this.#needed;
  }
}

export interface RemoteDocument {
  readonly document: Source;
  /** Is the same for a property source that comes in several answers of one server. */
  readonly remoteName: string;
  readonly ofProfile: boolean;
}

/**
 * Works out what Spring's client would ask a Config Server for, and turns the answers into documents. Its methods throw
 * `AnswerNeeded` for an answer that is not yet known. Without `answers`, no server is read, and each gets a warning.
 */
export class ConfigServers {
  private hasImport = false;

  constructor(
    private readonly answers: RemoteAnswers | undefined,
    private readonly notes: Set<string>,
  ) {}

  /**
   * Returns the documents of a `configserver:` import, highest precedence first. The server is asked for the profile
   * `default`, since its answer may activate profiles, and also for the active profiles once those are known. An answer
   * that is in `visited` has been imported already.
   */
  imported(
    { text, problem }: ListedLocation,
    layers: Layers,
    active: readonly string[] | undefined,
    visited: Set<string>,
  ): RemoteDocument[] {
    this.hasImport = true;
    if (flag(layers, 'enabled') === false) return [];
    const location = problem === undefined ? text : withoutUnsetUrlLogins(text);
    const mistake =
      problem !== undefined && location.includes('${') ? new ConfigurationError(problem) : undefined;
    const [, optional, address = ''] = IMPORT.exec(location) ?? [];
    if (!this.answers) {
      const message = `Cannot read the Config Server of ${JSON.stringify(hideUrlPasswords(location))} here. ${NOT_READ}`;
      if (!optional) throw new ConfigurationError(message);
      this.notes.add(message);
      return [];
    }
    return (active ? [active, undefined] : [undefined]).flatMap((profiles) => {
      const query = mistake ?? queryOf(layers, profiles ?? ['default'], 'default');
      const resource = JSON.stringify([location, address ? [] : written(layers, `${PREFIX}.uri`), query]);
      if (visited.has(resource)) return [];
      const request = {
        kind: 'import',
        address: address.trim(),
        optional: Boolean(optional),
        loginProblem: mistake ? undefined : problem,
        query,
      } as const;
      const { sources } = this.answer(request, layers);
      if (!sources || query instanceof ConfigurationError) return [];
      visited.add(resource);
      return sources.map((each) => ({
        document: documentOf(each),
        remoteName: JSON.stringify([address, query.label, each.name]),
        ofProfile: each.name === 'overrides' || namesProfile(each.name, profiles ?? [query.profiles]),
      }));
    });
  }

  /**
   * Returns the documents of the server that the bootstrap keys name, unless an import has named one. Spring decides how
   * to reach that server before it reads the application files, so `earlyWith` gives layers that have only the named
   * `spring.cloud.config` keys of those files, and `profiles` are those that are active without them. Only the name,
   * profile and label to ask for come from `all`.
   */
  bootstrapped(
    earlyWith: (keys: readonly string[]) => Layers,
    all: Layers,
    profiles: readonly string[],
  ): Source[] {
    const early = earlyWith([]);
    const ownSources = flag(early, 'server.bootstrap') === true;
    if (!ownSources && (this.hasImport || flag(early, 'enabled') === false)) return [];
    const sign = ownSources ? early.find(`${PREFIX}.server.bootstrap`) : signOfUse(early);
    const skip = (property: Property | undefined, text: string): Source[] => {
      if (property) this.notes.add(`${property.name} (from ${property.origin}) ${text}`);
      return [];
    };

    if (!ownSources && flag(all, 'server.bootstrap')) {
      return skip(
        all.find(`${PREFIX}.server.bootstrap`),
        `refers to a Config Server, but counts only in bootstrap.yml or the environment. ${NOT_READ}`,
      );
    }
    if (!ownSources && hasBackEnd(all) && flag(early, 'enabled') !== true) {
      // Spring's server switches off the client that it contains.
      return skip(
        all.find(`${PREFIX}.uri`),
        `refers to a Config Server, but this is one itself. ${NOT_READ} Or set spring.config.import=configserver:.`,
      );
    }
    if (!sign) {
      return skip(
        flag(all, 'enabled') === false ? undefined : signOfUse(all),
        `refers to a Config Server that nothing imports. ${NOT_READ} Or set spring.config.import=configserver:.`,
      );
    }
    if (!this.answers) return skip(sign, `refers to a Config Server. ${NOT_READ}`);
    const query = queryOf(all, profiles);
    const { sources = [] } = ownSources
      ? this.answer({ kind: 'own-sources', address: '', optional: false, query }, all)
      : this.answer({ kind: 'bootstrap', address: '', optional: true, query }, earlyWith(COUNT_ANYWHERE));
    return sources.map(documentOf);
  }

  private answer(request: Omit<RemoteRequest, 'id'>, layers: Layers): RemoteAnswer {
    // The settings are part of the id, so that a request which failed is made again once a profile has changed them.
    const id = JSON.stringify([request, written(layers, PREFIX)]);
    const answer = this.answers?.get(id);
    if (!answer) {
      const usable = withoutUnsetLogins(layers);
      const loginProblem = request.loginProblem ?? usable.problem;
      throw new AnswerNeeded({ ...request, id, loginProblem }, usable.layers);
    }
    for (const note of answer.notes ?? []) this.notes.add(note);
    return answer;
  }
}

/**
 * Says where the documents of a server that the bootstrap keys name rank among the other sources. The server decides
 * this, so `remote` must hold only its own documents.
 */
export function bootstrapRank(remote: Layers): 'first' | 'below-environment' | 'last' {
  if (flag(remote, 'allow-override') === false) return 'first';
  if (flag(remote, 'override-none')) return 'last';
  return flag(remote, 'override-system-properties') === false ? 'below-environment' : 'first';
}

/** Returns a document without its keys below `spring.cloud.config`, except those that `kept` names. */
export function withoutServerKeys(document: Source, kept: readonly string[]): Source {
  const keys = new Set(membersIn(document, PREFIX).map(({ property }) => property));
  for (const key of kept)
    for (const { property } of membersIn(document, `${PREFIX}.${key}`)) keys.delete(property);
  return { ...document, properties: document.properties.filter((property) => !keys.has(property)) };
}

/** `unchosen` is a value of `spring.cloud.config.profile` that counts as if the key were not set. */
function queryOf(layers: Layers, profiles: readonly string[], unchosen?: string): RemoteRequest['query'] {
  try {
    const list = (key: string): string | undefined => layers.list(key)?.join(',') || undefined;
    const [name, chosen] = [list(`${PREFIX}.name`), list(`${PREFIX}.profile`)];
    const isNamed = name !== undefined && (name !== 'application' || unchosen === undefined);
    return {
      name: isNamed ? name : (list('spring.application.name') ?? 'application'),
      profiles: chosen !== undefined && chosen !== unchosen ? chosen : profiles.join(','),
      label: list(`${PREFIX}.label`),
    };
  } catch (error) {
    if (error instanceof ConfigurationError) return error;
    throw error;
  }
}

function documentOf({ name, source }: { name: string; source: object }): Source {
  // The name of a source from Git begins with the repository's URL, which may hold a login.
  const shown = hideUrlPasswords(name).replace(/\p{C}/gu, '?').slice(0, 500);
  return { properties: objectSource(source, `configserver:${shown}`).properties.map(withUndecryptedKey) };
}

/** A server that cannot decrypt the value of a key sends `invalid.<key>` instead. This gives the key its name back. */
function withUndecryptedKey(served: Property): Property {
  const key = served.text === NO_VALUE ? /^invalid\.(.+)/s.exec(served.name)?.[1] : undefined;
  if (key === undefined) return served;
  const message = `Cannot resolve ${key} (from ${served.origin}): the Config Server could not decrypt it. Encrypt it again with that server's key.`;
  return unreadableProperty(key, served.origin, message);
}

/** Whether the name of a property source has one of the profiles after a dash or a comma, which is Spring's test. */
function namesProfile(name: string, profiles: readonly string[]): boolean {
  return profiles.some((profile) => {
    const escaped = profile.replace(/\W/g, '\\$&');
    return profile !== 'default' && new RegExp(`[-,]${escaped}\\b`).test(name);
  });
}

function hasBackEnd(layers: Layers): boolean {
  return BACK_ENDS.some((name) => written(layers, `${PREFIX}.server.${name}`).length > 0);
}

function signOfUse(layers: Layers): Property | undefined {
  if (flag(layers, 'discovery.enabled')) return layers.find(`${PREFIX}.discovery.enabled`);
  return SIGNS_OF_USE.map(
    (key) => layers.find(`${PREFIX}.${key}`) ?? layers.find(`${PREFIX}.${key}[0]`),
  ).find((property) => property !== undefined && property.text !== '');
}

/** Returns the names and unresolved values of the properties at and below a key, each of them once. */
function written(layers: Layers, key: string): string[] {
  const members = layers.sources.flatMap((source) => membersIn(source, key));
  return [...new Set(members.map(({ property }) => `${property.name}=${property.text}`))];
}

/** Reads a boolean key below `PREFIX`. A value that is unset, unresolved or no boolean gives `undefined`. */
function flag(layers: Layers, key: string): boolean | undefined {
  try {
    return toBoolean(layers.text(`${PREFIX}.${key}`)?.trim() ?? '');
  } catch (error) {
    if (error instanceof ConfigurationError) return undefined;
    throw error;
  }
}
