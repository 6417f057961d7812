import type { Log } from '#common';
import type { RemoteAnswer } from '#config';
import { ANNOUNCED_IS_ENOUGH, CONFIG_DIGEST_HEADER, type ConfigQuery, printable } from '#protocol';
import type { ConfigClientSettings } from '../settings/config-client-settings.js';
import { parseEnvironment, sourcesOf } from './environment-document.js';
import { ReadFailure } from './read-failure.js';
import type { Followable, ReadOptions } from './read-options.js';
import type { ServerConnection } from './server-connection.js';

export interface Answer extends RemoteAnswer {
  readonly followable?: Followable;
}

type AskOptions = Pick<ReadOptions, 'refresh' | 'preferredUrl' | 'avoidedUrl' | 'signal'> & {
  readonly log?: Log;
};

/**
 * Makes one round over the labels and servers, and returns the first answer. As in Spring, the next label is tried only
 * if the last server that was asked does not know the label.
 */
export async function askServers(
  servers: readonly ServerConnection[],
  query: ConfigQuery,
  settings: ConfigClientSettings,
  options: AskOptions,
): Promise<Answer> {
  const isPreferred = ({ url }: ServerConnection): number =>
    Number(options.preferredUrl?.startsWith(`${url}/`) ?? 0) -
    Number(options.avoidedUrl?.startsWith(`${url}/`) ?? 0);
  const ordered = servers.toSorted((a, b) => isPreferred(b) - isPreferred(a));
  const labels = query.label === undefined || settings.sendAllLabels ? [query.label] : query.label.split(',');
  const reasons = new Set<string>();
  let hasAnswered = false;
  for (const label of labels) {
    let last: ReadFailure | undefined;
    for (const server of ordered) {
      try {
        return await ask(server, { ...query, label }, options);
      } catch (error) {
        if (!(error instanceof ReadFailure)) throw error;
        last = error;
        hasAnswered ||= error.kind !== 'no-answer';
        reasons.add(`${server.url} ${error.message}`);
        if (error.kind !== 'no-answer' && settings.multipleUriStrategy !== 'always') break;
      }
    }
    if (last?.kind !== 'not-found') break;
  }
  throw new ReadFailure(hasAnswered ? 'bad-answer' : 'no-answer', [...reasons].join('; '));
}

async function ask(
  server: ServerConnection,
  query: ConfigQuery,
  { refresh, signal, log }: AskOptions,
): Promise<Answer> {
  const url = server.url + pathOf(query);
  const headers = { accept: 'application/json', ...(refresh && { 'cache-control': ANNOUNCED_IS_ENOUGH }) };
  const { head, text } = await server.read(url, headers, signal, refresh);
  const environment = parseEnvironment(text);
  const count = environment.propertySources.length;
  if (!refresh) log?.log(`Read ${count} property source${count === 1 ? '' : 's'} from ${printable(url)}`);
  const digest = head.headers[CONFIG_DIGEST_HEADER];
  return {
    sources: sourcesOf(environment),
    followable:
      typeof digest === 'string' ? { url, digest, open: (stop) => server.open(url, stop) } : undefined,
  };
}

function pathOf({ name, profiles, label }: ConfigQuery): string {
  const segments = label === undefined ? [name, profiles] : [name, profiles, label];
  return segments
    .map((each) => `/${encodeURIComponent(each.replaceAll('/', '(_)')).replaceAll('%2C', ',')}`)
    .join('');
}
