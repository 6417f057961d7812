import {
  type Configuration,
  ConfigurationError,
  Key,
  keysOf,
  profilesOf,
  Settings,
  type SettingsClass,
  toBoolean,
} from '#config';
import { FolderSettings } from './folder-settings.js';
import { GitSettings, PatternSettings, RepositorySettings } from './git-settings.js';
import { httpRemoteOf, type Remote, remoteOf, withLoginOf } from './git-remote.js';
import { type FolderLocation, parseLocation } from './folder-location.js';
import { searchPathProblem } from './path-patterns.js';

export const SERVER_PREFIX = 'spring.cloud.config.server';

const MAX_ENTRIES = 100;
const OWN_KINDS = ['git', 'composite', 'native'];
/** Spring's other back ends: the profile that chooses each, and its keys. */
export const OTHER_KINDS: Readonly<Record<string, string>> = {
  vault: 'vault',
  jdbc: 'jdbc',
  subversion: 'svn',
  svn: 'svn',
  awss3: 'awss3',
  awsparamstore: 'awsparamstore',
  awssecretsmanager: 'aws-secretsmanager',
  redis: 'redis',
  credhub: 'credhub',
  mongodb: 'mongodb',
  gcs: 'gcs',
  'secret-manager': 'gcp-secret-manager',
  'parameter-manager': 'gcp-parameter-manager',
};
/** Keys of a repository that turn on what Muster always does, each with the words for that. */
const ALWAYS_ON: Readonly<Record<string, string>> = {
  'clone-on-start': 'a repository is always cloned at the start, in the background',
  'force-pull': 'the copy always follows the remote',
  'delete-untracked-branches': 'a branch that the remote has deleted is always removed',
};

/** `name` is the source's key below `SERVER_PREFIX`, such as `git` or `composite[1]`. Health may show it. */
interface Named {
  readonly name: string;
}

/** A source that cannot be served. `reason` has no value of any setting in it. */
export interface RefusedPlan extends Named {
  readonly kind: 'refused';
  readonly reason: string;
}

export interface FolderPlan extends Named {
  readonly kind: 'native';
  readonly settings: FolderSettings;
  readonly locations: readonly FolderLocation[];
}

export interface RepositoryPlan extends Named {
  readonly kind: 'repository';
  readonly settings: RepositorySettings;
  readonly remote: Remote;
}

export interface GitPlan extends Named {
  readonly kind: 'git';
  readonly fallback: RepositoryPlan | RefusedPlan;
  readonly repos: readonly { patterns: readonly string[]; plan: RepositoryPlan | RefusedPlan }[];
}

export type SourcePlan = RefusedPlan | FolderPlan | GitPlan;

export interface Plan {
  /** The first source overrides the rest. */
  readonly sources: readonly SourcePlan[];
  readonly warnings: readonly string[];
  /** Whether a source that lacks the label, or has nothing to serve, is left out of an answer that others can give. */
  readonly skipsFailures: boolean;
}

/** Works out from the settings which sources are in use. It reads no file, and an invalid setting does not make it throw. */
export function planSources(configuration: Configuration): Plan {
  const planner = new Planner(configuration);
  const sources = planner.isOff('enabled') ? [] : planner.sources();
  return {
    sources,
    warnings: planner.warnings,
    skipsFailures: sources.length > 1 && planner.isOff('fail-on-composite-error'),
  };
}

class TypedEntry {
  @Key.text('')
  type: string | undefined = undefined;
}

@Settings(SERVER_PREFIX)
class CompositeTypes {
  @Key.objects('', TypedEntry)
  composite: TypedEntry[] = [];
}

class RepoEntries {
  @Key.map('')
  repos: Record<string, string> = {};
}

class Planner {
  readonly warnings: string[] = [];

  constructor(private readonly configuration: Configuration) {}

  isOff(key: string): boolean {
    return toBoolean(this.text(key)) === false;
  }

  sources(): SourcePlan[] {
    const order = (kind: string): number => Number(this.text(`${kind}.order`) || 2 ** 31 - 1) || 0;
    const kinds = this.kindsInUse();
    this.warnOfUnusedKinds(kinds);
    return kinds
      .sort((a, b) => order(a) - order(b))
      .flatMap((kind) => (kind === 'composite' ? this.composite() : this.source(kind, kind)));
  }

  /** The profiles choose among the kinds that have keys, as in Spring. Where they choose none, the keys decide. */
  private kindsInUse(): string[] {
    const profiles = profilesOf(this.configuration);
    const others = Object.keys(OTHER_KINDS).filter((kind) => !this.isOff(`${OTHER_KINDS[kind]}.enabled`));
    const withKeys = [
      ...OWN_KINDS.filter((kind) => this.hasKeys(kind)),
      ...new Set(others.map((kind) => OTHER_KINDS[kind]!).filter((key) => this.has(key))),
    ];
    // A registry whose own cluster is kept in Redis may well call its profile `redis`.
    const isClusterProfile = (kind: string): boolean =>
      kind === 'redis' && !this.has('redis') && this.configuration.hasValue('muster.cluster.redis');
    const chosenOthers = others.filter((kind) => profiles.includes(kind) && !isClusterProfile(kind));
    const chosen = OWN_KINDS.toReversed().filter(
      (kind) => profiles.includes(kind) && withKeys.includes(kind),
    );
    if (chosenOthers.length > 0) return [...chosen, ...chosenOthers];
    if (withKeys.length === 0) return profiles.includes('native') ? ['native'] : [];

    const used =
      chosen.length > 0 ? chosen : withKeys.filter((kind, at) => at === 0 || !OWN_KINDS.includes(kind));
    for (const kind of withKeys.filter((each) => !used.includes(each))) {
      this.warnings.push(
        `${SERVER_PREFIX}.${kind} has no effect: the source in use is ${used.join(' and ')}. The active profiles choose between them.`,
      );
    }
    return used;
  }

  /** Warns of the keys below `git` or `native` when those name no source of their own, and another one is in use. */
  private warnOfUnusedKinds(used: readonly string[]): void {
    for (const [kind, settings] of Object.entries({ git: GitSettings, native: FolderSettings })) {
      if (used.length === 0 || used.includes(kind) || this.hasKeys(kind)) continue;
      for (const key of namesOf(settings).map((name) => `${kind}.${name}`)) {
        if (key !== 'git.basedir' || !used.includes('composite'))
          this.warnIfSet(key, `the source in use is ${used.join(' and ')}`);
      }
    }
  }

  private hasKeys(kind: string): boolean {
    if (kind === 'git') return this.has('git.uri') || this.has('git.repos');
    return this.has(kind === 'native' ? 'native.search-locations' : kind);
  }

  /**
   * As in Spring, the strongest list of types says how many entries there are, and each entry's other keys may come
   * from any file or variable. A variable that sets only a password therefore leaves the list as it is.
   */
  private composite(): SourcePlan[] | RefusedPlan {
    return this.orRefused('composite', () => {
      const names = Array.from({ length: MAX_ENTRIES + 1 }, (_, index) => `composite[${index}]`);
      const typed = this.configuration.effective([CompositeTypes]).map(({ key }) => key);
      const isWhole =
        typed.length === this.configuration.bind(CompositeTypes).composite.length &&
        names.slice(0, typed.length).every((name) => typed.includes(`${SERVER_PREFIX}.${name}.type`));
      const entries = isWhole ? names.slice(0, typed.length) : names.filter((name) => this.has(name));
      if (entries.length === 0 || entries.length > MAX_ENTRIES)
        return this.refused('composite', `it must have from 1 to ${MAX_ENTRIES} entries`);
      return entries.map((name) => this.entry(name, this.text(`${name}.type`).toLowerCase()));
    });
  }

  private entry(name: string, type: string): SourcePlan {
    const [folderKeys, gitKeys] = [namesOf(FolderSettings), namesOf(GitSettings)];
    if (type === 'git' || type === 'native') {
      const [own, other] = type === 'git' ? [gitKeys, folderKeys] : [folderKeys, gitKeys];
      for (const key of other.filter((each) => !own.includes(each)))
        this.warnIfSet(`${name}.${key}`, `the entry's type is ${type}`);
    }
    this.warnIfSet(`${name}.order`, 'an earlier entry always overrides a later one');
    return this.source(name, type);
  }

  private source(name: string, type: string): SourcePlan {
    if (type === 'native') return this.orRefused(name, () => this.folder(name));
    if (type === 'git') return this.orRefused(name, () => this.git(name));
    if (!/^[\w-]{1,40}$/.test(type)) return this.refused(name, 'its type must be git or native');
    return this.refused(name, `Muster serves folders and Git repositories, and has no ${type} back end`);
  }

  private folder(name: string): FolderPlan | RefusedPlan {
    const settings = this.withServerLabel(this.bind(FolderSettings, name), name);
    if (settings.searchLocations.length === 0)
      return this.refused(
        name,
        'it has no search-locations, and the working directory is not served by default',
      );
    const locations: FolderLocation[] = [];
    for (const written of settings.searchLocations) {
      const location = parseLocation(written, process.cwd());
      if (typeof location === 'string') return this.refused(name, location);
      locations.push(location);
    }
    if (locations.some(({ root, pattern }) => root === process.cwd() && pattern === '')) {
      this.warnings.push(
        `${SERVER_PREFIX}.${name}.search-locations names the working directory, so the registry's own settings are served too.`,
      );
    }
    this.warnIfOff(`${name}.fail-on-error`, 'a broken file keeps its last good version, or gets 503');
    return { kind: 'native', name, settings, locations };
  }

  private git(name: string): GitPlan {
    const main = this.withServerLabel(this.bind(RepositorySettings, name), name);
    main.basedir ??= this.text('git.basedir') || undefined;
    const entries = this.bind(RepoEntries, name).repos;
    const repoNames = [...new Set(Object.keys(entries).map((key) => key.split('.')[0]!))];
    const repos = repoNames.map((repo) => {
      const key = `${name}.repos.${repo}`;
      const own = this.bind(PatternSettings, key);
      // An entry may be just a URI, as in `repos.orders: https://…`.
      own.uri ??= entries[repo];
      const patterns = own.pattern.length > 0 ? own.pattern : [repo];
      return { patterns, plan: this.repository(key, inheriting(own, main), main) };
    });
    return { kind: 'git', name, fallback: this.repository(name, main), repos };
  }

  /** As in Spring, the server's own `default-label` overrides that of a source. */
  private withServerLabel<S extends { defaultLabel: string }>(settings: S, name: string): S {
    const label = this.configuration.get(`${SERVER_PREFIX}.default-label`)?.trim();
    if (!label || label === settings.defaultLabel) return settings;
    this.warnIfSet(`${name}.default-label`, `${SERVER_PREFIX}.default-label overrides it`);
    return { ...settings, defaultLabel: label };
  }

  /** `main` is given for an entry of `repos`. */
  private repository(
    name: string,
    settings: RepositorySettings,
    main?: RepositorySettings,
  ): RepositoryPlan | RefusedPlan {
    const own = remoteOf(settings, process.cwd());
    if (typeof own === 'string') return this.refused(name, own);
    const remote = withLoginOf(main && httpRemoteOf(main), own);
    if (remote.protocol.startsWith('http') && !remote.login && main?.password !== undefined) {
      this.warnings.push(
        `${SERVER_PREFIX}.${name} is not sent the main repository's login, because its uri has another scheme, host or port. If it needs a login, set its own username and password.`,
      );
    }
    const problem = settings.searchPaths.map(searchPathProblem).find(Boolean);
    if (problem) return this.refused(name, problem);
    const unsupported = ['clone-submodules', 'azure.identity.managed-identity-enabled'].find(
      (key) => this.has(`${name}.${key}`) && !this.isOff(`${name}.${key}`),
    );
    if (unsupported) return this.refused(name, `${unsupported} is not supported`);
    if (!remote.protocol.startsWith('http') && this.has(`${name}.password`))
      this.warnings.push(
        `${SERVER_PREFIX}.${name}.password has no effect: it is for http: and https: remotes.`,
      );
    for (const [key, reason] of Object.entries(ALWAYS_ON)) this.warnIfOff(`${name}.${key}`, reason);
    return { kind: 'repository', name, settings, remote };
  }

  private warnIfSet(key: string, reason: string): void {
    if (this.has(key)) this.warnings.push(`${SERVER_PREFIX}.${key} has no effect: ${reason}.`);
  }

  private warnIfOff(key: string, reason: string): void {
    if (this.isOff(key)) this.warnings.push(`${SERVER_PREFIX}.${key} has no effect: ${reason}.`);
  }

  private orRefused<Result>(name: string, plan: () => Result): Result | RefusedPlan {
    try {
      return plan();
    } catch (error) {
      if (!(error instanceof ConfigurationError)) throw error;
      return this.refused(name, 'one of its settings is invalid', ` ${error.message}`);
    }
  }

  private refused(name: string, reason: string, detail: string = ''): RefusedPlan {
    this.warnings.push(
      `The configuration source ${name} (below ${SERVER_PREFIX}) cannot be served: ${reason}. Requests that need it get 503.${detail}`,
    );
    return { kind: 'refused', name, reason };
  }

  private bind<S extends object>(settings: SettingsClass<S>, name: string): S {
    const atName = class extends (settings as SettingsClass) {};
    Settings(`${SERVER_PREFIX}.${name}`)(atName);
    return this.configuration.bind(atName) as S;
  }

  /** Whether there is a value at or below a key. A placeholder that comes to nothing, such as `${URI:}`, is none. */
  private has(key: string): boolean {
    if (!this.configuration.hasValue(`${SERVER_PREFIX}.${key}`)) return false;
    try {
      const isList = this.configuration.hasValue(`${SERVER_PREFIX}.${key}[0]`);
      return isList || this.configuration.get(`${SERVER_PREFIX}.${key}`)?.trim() !== '';
    } catch {
      return true;
    }
  }

  /** Returns a key's text, which is empty if the key is not set or cannot be resolved. */
  private text(key: string): string {
    try {
      return this.configuration.get(`${SERVER_PREFIX}.${key}`)?.trim() ?? '';
    } catch {
      return '';
    }
  }
}

function namesOf(settings: SettingsClass): string[] {
  return keysOf(settings, '').map(({ key }) => key);
}

/** Gives an entry of `repos` the connection's settings of the main repository, where it has none. */
function inheriting(own: RepositorySettings, main: RepositorySettings): RepositorySettings {
  const hasOwnSsh =
    own.privateKey !== undefined || own.hostKey !== undefined || own.knownHostsFile !== undefined;
  const ssh = hasOwnSsh ? own : main;
  return {
    ...own,
    refreshRate: own.refreshRate || main.refreshRate,
    basedir: own.basedir ?? main.basedir,
    skipSslValidation: own.skipSslValidation || main.skipSslValidation,
    proxy: { ...main.proxy, ...own.proxy },
    privateKey: own.privateKey ?? main.privateKey,
    passphrase: own.passphrase ?? main.passphrase,
    hostKey: ssh.hostKey,
    hostKeyAlgorithm: ssh.hostKeyAlgorithm,
    knownHostsFile: ssh.knownHostsFile,
    strictHostKeyChecking: own.strictHostKeyChecking && ssh.strictHostKeyChecking,
    ignoreLocalSshSettings: own.ignoreLocalSshSettings || ssh.ignoreLocalSshSettings,
  };
}
