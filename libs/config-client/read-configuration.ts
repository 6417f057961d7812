import { ConfigurationError, type ConfigurationInputs, loadWithAnswers, type RemoteAnswer } from '#config';
import type { Followable, ReadOptions, ReadResult } from './reading/read-options.js';

/** An import takes two requests. The limit ends the reading when, for example, a random label keeps changing them. */
const MAX_REQUESTS = 64;

/**
 * Loads the configuration, together with the Config Servers that it refers to. Rejects with a `ConfigurationError` if a
 * required server cannot be read. An optional one that cannot be read adds a line to the configuration's warnings.
 */
export async function readConfiguration(
  given: ConfigurationInputs = {},
  options: ReadOptions = {},
): Promise<ReadResult> {
  const answers = new Map<string, RemoteAnswer>();
  const followable = new Map<string, Followable>();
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
    // An app that names no Config Server never loads the code that reads one.
    const { answerRequest } = await import('./reading/answer-request.js');
    const answer = await answerRequest(step, options);
    answers.set(step.request.id, answer);
    if (answer.followable) followable.set(answer.followable.url, answer.followable);
    step = loadWithAnswers(inputs, answers);
  }
  return { configuration: step.configuration, followable: [...followable.values()] };
}
