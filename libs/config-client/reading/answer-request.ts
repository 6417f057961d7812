import { messageOf, SystemClock } from '#common';
import { ConfigurationError, NOT_READ, type PendingRequest } from '#config';
import { ConfigClientSettings } from '../settings/config-client-settings.js';
import { type Answer, askServers } from './ask-servers.js';
import { parseEnvironment, sourcesOf } from './environment-document.js';
import { findServers } from './find-servers.js';
import { ReadFailure } from './read-failure.js';
import type { ReadOptions } from './read-options.js';
import { RetryPolicy } from './retry-policy.js';
import { ServerConnection, tlsOf } from './server-connection.js';

/**
 * Fetches what a request asks for. If that fails, it throws a `ConfigurationError` for a required server, and returns
 * a warning for an optional one.
 */
export async function answerRequest(pending: PendingRequest, options: ReadOptions): Promise<Answer> {
  const { kind, optional, loginProblem } = pending.request;
  if (kind === 'own-sources') return readOwnSources(pending, options);
  const policy = new RetryPolicy(pending);
  try {
    const answer = await withRetries(pending, policy, options);
    const ofLogin =
      loginProblem === undefined ? [] : [`${loginProblem} The Config Server was read without it.`];
    return { ...answer, notes: [...policy.notes, ...ofLogin] };
  } catch (error) {
    options.signal?.throwIfAborted();
    if (!(error instanceof ReadFailure || error instanceof ConfigurationError)) throw error;
    const ofLogin = loginProblem === undefined ? '' : ` It was asked without its login. ${loginProblem}`;
    const problem = `Cannot read the Config Server: ${error.message.replace(/\.$/, '')}.${ofLogin}`;
    if (options.refresh) throw new ConfigurationError(problem);
    if (optional && !policy.failFast) {
      const warning = `${problem} Starting without its settings, and a login may be among them.`;
      // A missing login can be to blame only if a server has answered.
      const isOutage =
        error instanceof ReadFailure &&
        (error.kind === 'no-answer' || (error.kind !== 'settings' && loginProblem === undefined));
      return { notes: [...policy.notes, warning], mistake: isOutage ? undefined : problem };
    }
    const why = policy.failFast ? 'fail-fast is set' : 'its import lacks the prefix "optional:"';
    throw new ConfigurationError(
      `${problem} It is required, because ${why}. To start without it, set spring.cloud.config.enabled=false.`,
    );
  }
}

async function withRetries(
  pending: PendingRequest,
  policy: RetryPolicy,
  options: ReadOptions,
): Promise<Answer> {
  const { configuration, request } = pending;
  const { clock = new SystemClock(), signal } = options;
  const log = typeof options.log === 'function' ? options.log(configuration) : options.log;
  if (request.query instanceof ConfigurationError) throw request.query;
  const settings = configuration.bind(ConfigClientSettings);
  const tls = tlsOf(configuration);
  const attempts = options.refresh || options.once ? 1 : policy.attempts;
  for (let attempt = 1; ; attempt++) {
    try {
      const addresses = await findServers(pending, settings, policy.failFast, options);
      const servers = addresses.map((address) => new ServerConnection(address, settings, tls));
      return await askServers(servers, request.query, settings, { ...options, log });
    } catch (error) {
      if (!(error instanceof ReadFailure) || error.kind === 'settings' || attempt >= attempts) throw error;
      const waitMs = policy.waitMsAfter(attempt);
      log?.warn(
        `Cannot read the Config Server: ${error.message}. Attempt ${attempt + 1} of ${attempts} follows in ${waitMs} ms.`,
      );
      await clock.sleep(waitMs, { signal });
    }
  }
}

async function readOwnSources(
  { request, configuration }: PendingRequest,
  options: ReadOptions,
): Promise<Answer> {
  const key = 'spring.cloud.config.server.bootstrap';
  const note = (reason: string): string =>
    `${key} refers to a Config Server's own sources, but ${reason}. ${NOT_READ}`;
  try {
    if (!options.ownSources) return { notes: [note('only a registry reads them')] };
    if (request.query instanceof ConfigurationError) throw request.query;
    const { json, skipped } = await options.ownSources(request.query, configuration);
    return { sources: json === undefined ? [] : sourcesOf(parseEnvironment(json)), notes: skipped.map(note) };
  } catch (error) {
    throw new ConfigurationError(
      `Cannot read the registry's own settings, as ${key} asks: ${messageOf(error).replace(/\.$/, '')}. ` +
        `To start without them, set ${key}=false.`,
    );
  }
}
