import { type Configuration, Key, type KnownKeys, noEffect, Settings } from '#config';
import { FolderSettings } from './folder-settings.js';
import { GitSettings } from './git-settings.js';
import { cloneWarnings } from './local-clones.js';
import { OTHER_KINDS, planSources, SERVER_PREFIX } from './source-plan.js';

@Settings(`${SERVER_PREFIX}.native`)
class NativeKeys extends FolderSettings {}

@Settings(`${SERVER_PREFIX}.git`)
class GitKeys extends GitSettings {}

/** Declares the keys that an entry of either type may have. Its values are read with the class of its own type. */
class CompositeEntry extends GitSettings {
  @Key.text('`git` or `native`. The other keys of an entry are those of that type.')
  type: string | undefined = undefined;

  @Key.list('For `native`: the folders to serve.')
  searchLocations: string[] = [];

  @Key.boolean('For `native`: whether a subfolder that is named after the label overrides its folder.')
  addLabelLocations: boolean = true;

  @Key.boolean('For `native`: whether the last of several labels overrides the others.')
  lastLabelWins: boolean = true;

  @Key.text('For `native`: a text that answers give as their `version`.')
  version: string | undefined = undefined;

  @Key.boolean('For `native`, and always on: a broken file is never left out of an answer.')
  failOnError: boolean = true;
}

@Settings(SERVER_PREFIX)
class SourceSettings {
  @Key.boolean('Whether configuration is served once a source is set.')
  enabled: boolean = true;

  @Key.objects('Several sources, of which an earlier one overrides a later one.', CompositeEntry)
  composite: CompositeEntry[] = [];

  @Key.text(
    'The label of a request that names none. It overrides that of each source, but not those of `repos`.',
  )
  defaultLabel: string | undefined = undefined;

  @Key.boolean(
    'Whether every source must answer. Otherwise one that lacks the label or has nothing to serve is skipped.',
  )
  failOnCompositeError: boolean = true;
}

const ONE_KEY = 'all applications and profiles share one key for encryption';

const IGNORED_KEYS = noEffect(SERVER_PREFIX, {
  'default-application-name': ONE_KEY,
  'default-profile': ONE_KEY,
  health: 'health always reports every source, and a failing one never makes the node unready',
  'git.azure': "Azure's managed identities are not supported",
  ...Object.fromEntries(
    Object.values(OTHER_KINDS).map((key) => [key, 'Muster serves only folders and Git repositories']),
  ),
});

export type AllSourceSettings = SourceSettings & { native: FolderSettings; git: GitSettings };

/**
 * These classes describe the keys, and are not bound at start-up as `SERVER_KEYS` are. An invalid value must not stop
 * a registry, so `planSources` reads the values, and refuses only the source that has one.
 */
export const SOURCE_KEYS: readonly KnownKeys[] = [SourceSettings, NativeKeys, GitKeys, IGNORED_KEYS];

/** Whether the settings name a source of configuration, even one that cannot be served. It never throws. */
export function hasSource(configuration: Configuration): boolean {
  return planSources(configuration).sources.length > 0;
}

/** Returns the lines that a registry with these settings logs about its sources when it starts. */
export function sourceWarnings(configuration: Configuration): readonly string[] {
  const plan = planSources(configuration);
  return [...plan.warnings, ...cloneWarnings(plan)];
}
