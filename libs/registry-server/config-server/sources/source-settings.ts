import { type Configuration, Key, type KnownKeys, Settings } from '#config';
import { FolderSettings } from './folder-settings.js';
import { GitSettings } from './git-settings.js';
import { planSources, SERVER_PREFIX } from './source-plan.js';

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
}

@Settings(SERVER_PREFIX)
class SourceSettings {
  @Key.boolean('Whether configuration is served once a source is set.')
  enabled: boolean = true;

  @Key.objects('Several sources, of which an earlier one overrides a later one.', CompositeEntry)
  composite: CompositeEntry[] = [];

  @Key.boolean('Whether a label must exist in every repository. Otherwise one that lacks it is skipped.')
  failOnCompositeError: boolean = true;
}

export type AllSourceSettings = SourceSettings & { native: FolderSettings; git: GitSettings };

/**
 * These classes describe the keys, and are not bound at start-up as `SERVER_KEYS` are. An invalid value must not stop
 * a registry, so `planSources` reads the values, and refuses only the source that has one.
 */
export const SOURCE_KEYS: readonly KnownKeys[] = [SourceSettings, NativeKeys, GitKeys];

/** Whether the settings name a source of configuration, even one that cannot be served. It never throws. */
export function hasSource(configuration: Configuration): boolean {
  return planSources(configuration).sources.length > 0;
}

/** Returns the lines that a registry with these settings logs about its sources when it starts. */
export function sourceWarnings(configuration: Configuration): readonly string[] {
  return planSources(configuration).warnings;
}
