import type { Configuration } from '#config';
import { planSources, type SourcePlan } from '../sources/source-plan.js';

/** Whether any source is searched in a folder that is named by `{application}`. */
export function hasFoldersByApplication(configuration: Configuration): boolean {
  return planSources(configuration)
    .sources.flatMap(searchPatternsOf)
    .some((pattern) => pattern.includes('{application}'));
}

function searchPatternsOf(source: SourcePlan): readonly string[] {
  if (source.kind === 'refused') return [];
  if (source.kind === 'native') return source.locations.map(({ pattern }) => pattern);
  const repositories = [source.fallback, ...source.repos.map(({ plan }) => plan)];
  return repositories.flatMap((plan) => (plan.kind === 'refused' ? [] : plan.settings.searchPaths));
}
