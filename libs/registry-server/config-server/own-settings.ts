import { existsSync } from 'node:fs';
import { holdProcess, type Log, messageOf, SystemClock } from '#common';
import type { Configuration } from '#config';
import type { OwnAnswer } from '#config-client';
import type { ConfigQuery } from '#protocol';
import { createRepository } from './answers/index.js';
import { CompositeSources } from './sources/composite-sources.js';
import { planSources, type SourcePlan } from './sources/source-plan.js';

/** The sources log their problems again when the registry starts to serve them. */
const SILENT: Log = { log: () => undefined, warn: () => undefined };

/**
 * Reads the registry's own settings from the sources that it serves, as `spring.cloud.config.server.bootstrap` asks.
 * Spring starts with a back end that Muster lacks and with a folder that does not exist, so those are skipped and
 * named in the result, as is one that `fail-on-composite-error` lets an answer skip. Any other source that cannot be
 * read makes this reject.
 */
export async function readOwnSettings(query: ConfigQuery, configuration: Configuration): Promise<OwnAnswer> {
  const plan = planSources(configuration);
  if (plan.sources.length === 0) return { skipped: ['no source is set'] };
  const skipped: string[] = [];
  const sources = plan.sources.flatMap((source) => readablePart(source, skipped));
  if (sources.length === 0) return { skipped };

  const clock = new SystemClock();
  const composite = new CompositeSources({ ...plan, sources }, clock, SILENT);
  composite.onSkip = (reason) =>
    skipped.push(reason.replace(/^\w/, (first) => first.toLowerCase()).replace(/\.$/, ''));
  const repository = createRepository(composite, configuration, clock, SILENT);
  // The sources work in the background, and no port is open yet that would keep the process alive.
  const release = holdProcess();
  try {
    repository.start();
    const { body } = await repository.environment(query, { mayBeStale: false });
    return { json: body.toString(), skipped };
  } catch (error) {
    // The registry does not start, so what would become of requests is beside the point.
    throw new Error(messageOf(error).replace(' Requests that need it get 503.', ''), { cause: error });
  } finally {
    await repository.close().finally(release);
  }
}

function readablePart(source: SourcePlan, skipped: string[]): SourcePlan[] {
  const main = source.kind === 'git' && source.repos.length === 0 ? source.fallback : source;
  if (main.kind === 'refused') {
    skipped.push(`the source ${main.name} cannot be served: ${main.reason}`);
    return [];
  }
  if (source.kind !== 'native') return [source];
  const locations = source.locations.map((location, index) => {
    if (location.optional || existsSync(location.root)) return location;
    skipped.push(`search location ${index + 1} of the source ${source.name} does not exist`);
    return { ...location, optional: true };
  });
  return [{ ...source, locations }];
}
