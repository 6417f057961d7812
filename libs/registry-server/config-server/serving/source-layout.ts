import type { Configuration } from '#config';
import { planSources, type SourcePlan } from '../sources/source-plan.js';

/** Returns the names of folders in the sources' search patterns that have `{application}`, such as `{application}-config`. */
export function applicationFolders(configuration: Configuration): string[] {
  return planSources(configuration)
    .sources.flatMap(searchPatternsOf)
    .flatMap((pattern) => pattern.split('/'))
    .filter((folder) => folder.includes('{application}'));
}

function searchPatternsOf(source: SourcePlan): readonly string[] {
  if (source.kind === 'refused') return [];
  if (source.kind === 'native') return source.locations.map(({ pattern }) => pattern);
  const repositories = [source.fallback, ...source.repos.map(({ plan }) => plan)];
  return repositories.flatMap((plan) => (plan.kind === 'refused' ? [] : plan.settings.searchPaths));
}
