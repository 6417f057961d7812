import {
  ConfigurationError,
  type ConfigurationInputs,
  loadWithAnswers,
  type PendingRequest,
  type RemoteAnswer,
  type RemoteAnswers,
} from '#config';
import type { Answer } from './reading/ask-servers.js';
import type { Followable, ReadOptions, ReadResult } from './reading/read-options.js';

/** An import takes two requests. The limit ends the reading when, for example, a random label keeps changing them. */
const MAX_REQUESTS = 64;
const DIFFERS_FROM_LOADER =
  "This module and configServer() ask the Config Server with different settings, so ConfigService may lack the app's own values. The loader does not see the module's options: put the app's name, profiles and spring.cloud.config keys in application.yml or the environment.";

/**
 * Loads the configuration, together with the Config Servers that it refers to. Rejects with a `ConfigurationError` if a
 * required server cannot be read. An optional one that cannot be read adds a line to the configuration's warnings.
 */
export async function readConfiguration(
  given: ConfigurationInputs = {},
  options: ReadOptions = {},
): Promise<ReadResult> {
  const answers = new Map<string, RemoteAnswer>();
  const ofServers = new Map<string, RemoteAnswer>();
  const followable = new Map<string, Followable>();
  const outcomes = new Map<string, ReadResult['outcomes'][number]>();
  let inputs = given;
  let step = loadWithAnswers(inputs, answers);
  const defaults = options.moreDefaults?.(step.configuration);
  if (defaults) {
    inputs = { ...given, defaults: { ...given.defaults, ...defaults } };
    step = loadWithAnswers(inputs, answers);
  }

  while (step.request) {
    if (answers.size >= MAX_REQUESTS) {
      throw new ConfigurationError(
        `The configuration needs more than ${MAX_REQUESTS} requests to Config Servers. Remove some imports, and any random value from them.`,
      );
    }
    const answer = await answerTo(step, options, given.host?.answers);
    answers.set(step.request.id, answer);
    outcomes.set(step.request.address, { request: step.request, answer });
    if (step.request.kind !== 'own-sources') ofServers.set(step.request.id, answer);
    if (answer.followable) followable.set(answer.followable.url, answer.followable);
    step = loadWithAnswers(inputs, answers);
  }
  return {
    configuration: step.configuration,
    followable: [...followable.values()],
    answers: ofServers,
    outcomes: [...outcomes.values()],
    defaults,
    isComplete: [...ofServers.values()].every(({ sources }) => sources !== undefined),
  };
}

/** `ofLoader` is what the app's `configServer()` has read, so that the server is not asked for the same thing twice. */
async function answerTo(
  pending: PendingRequest,
  options: ReadOptions,
  ofLoader?: RemoteAnswers,
): Promise<Answer> {
  const known = ofLoader?.get(pending.request.id);
  if (known) return known;
  // An app that names no Config Server never loads the code that reads one.
  const { answerRequest } = await import('./reading/answer-request.js');
  const answer = await answerRequest(pending, options);
  if (!ofLoader?.size || pending.request.kind === 'own-sources') return answer;
  return { ...answer, notes: [...(answer.notes ?? []), DIFFERS_FROM_LOADER] };
}
