import type { Configuration } from '#config';
import { planSources, type SourcePlan } from '../sources/source-plan.js';

/** Returns the names of folders in the sources' search patterns that have `{application}`, such as `{application}-config`. */
export function applicationFolders(configuration: Configuration): string[] {
  return searchPatterns(configuration)
    .flatMap((pattern) => pattern.split('/'))
    .filter((folder) => folder.includes('{application}'));
}

/** Warns of each search location or path that is named after one of `namedApps`, but is searched for all applications. */
export function layoutWarnings(configuration: Configuration, namedApps: readonly string[]): string[] {
  return [...new Set(searchPatterns(configuration))].flatMap((pattern) => {
    if (pattern.includes('{application}')) return [];
    const app = namedApps.find((name) => `/${pattern}/`.toUpperCase().includes(`/${name.toUpperCase()}/`));
    if (app === undefined) return [];
    return (
      `The search location or path ${pattern} is named after the application ${app}, but is searched for every ` +
      "application of its source, whatever a login's apps says. Write {application} in place of the name."
    );
  });
}

function searchPatterns(configuration: Configuration): string[] {
  return planSources(configuration).sources.flatMap(searchPatternsOf);
}

function searchPatternsOf(source: SourcePlan): readonly string[] {
  if (source.kind === 'refused') return [];
  if (source.kind === 'native') return source.locations.map(({ shownRoot, pattern }) => shownRoot + pattern);
  const repositories = [source.fallback, ...source.repos.map(({ plan }) => plan)];
  return repositories.flatMap((plan) => (plan.kind === 'refused' ? [] : plan.settings.searchPaths));
}
