import type { ConfigQuery } from '#protocol';
import type { Freshness, SourceView } from './config-source.js';
import { GitRepository } from './git-repository.js';
import { commaList, matchesWildcards } from './path-patterns.js';
import { RefusedSource } from './refused-source.js';
import type { GitPlan, RefusedPlan, RepositoryPlan } from './source-plan.js';
import { type Source, type SourceContext, SourceGroup } from './source.js';

/**
 * Spring's `git` back end: the first entry of `repos` that matches a request answers it, or else the main repository.
 * Unlike in Spring, a request never moves on to another repository because its own has failed.
 */
export class GitSource extends SourceGroup implements Source {
  private readonly patterns: readonly (readonly string[])[];

  constructor({ repos, fallback }: GitPlan, context: SourceContext) {
    const open = (plan: RepositoryPlan | RefusedPlan): Source =>
      plan.kind === 'refused' ? new RefusedSource(plan) : new GitRepository(plan, context);
    super([...repos.map(({ plan }) => plan), fallback].map(open));
    this.patterns = repos.map(({ patterns }) => patterns.flatMap(spellingsOf));
  }

  catchUp(query: ConfigQuery, freshness: Freshness): Promise<void> | undefined {
    return this.repositoryFor(query).source.catchUp(query, freshness);
  }

  async views(query: ConfigQuery): Promise<readonly SourceView[]> {
    const { source, isChosenByName } = this.repositoryFor(query);
    return (await source.views(query)).map((view) => ({ ...view, isChosenByName }));
  }

  /** As in Spring, an entry must match both the whole list of profiles and one of them alone. */
  private repositoryFor({ name, profiles }: ConfigQuery): { source: Source; isChosenByName: boolean } {
    const fits = (patterns: readonly string[]): boolean => {
      const matches = (profile: string): boolean =>
        patterns.some((each) => matchesWildcards(each, `${name}/${profile}`));
      return matches(profiles) && commaList(profiles).some(matches);
    };
    const index = this.patterns.findIndex(fits);
    const naming = this.patterns[index]?.filter((pattern) => !/^[*,]+\//.test(pattern)) ?? [];
    // The main repository is the last one, which is where -1 leads.
    return { source: this.sources.at(index)!, isChosenByName: fits(naming) };
  }
}

/**
 * A pattern also matches when other names or profiles follow in a list. One without a profile is for all profiles. It
 * is given the slash, so that its wildcards match only the name, and no profile can lead to another's repository.
 */
function spellingsOf(pattern: string): string[] {
  return [pattern, `${pattern},*`].map((each) => (pattern.includes('/') ? each : `${each}/*`));
}
