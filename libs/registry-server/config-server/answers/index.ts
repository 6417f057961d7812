import type { Clock, Log } from '#common';
import { cloudPlatform, type Configuration } from '#config';
import type { ConfigSources } from '../sources/config-source.js';
import { AnswerSettings, DecryptionSettings } from './answer-settings.js';
import { CachedRepository } from './cached-repository.js';
import type { ConfigRepository } from './config-repository.js';
import { Decryption, servingCipherOf } from './files/decryption.js';

/** The repository owns `sources`: its `start` and `close` also start and close them, and its problems include theirs. */
export function createRepository(
  sources: ConfigSources,
  configuration: Configuration,
  clock: Clock,
  log: Log,
): ConfigRepository {
  const rules = {
    settings: configuration.bind(AnswerSettings),
    decryption: new Decryption(servingCipherOf(configuration), configuration.bind(DecryptionSettings)),
    platform: cloudPlatform((key) => configuration.get(key)),
  };
  return new CachedRepository(sources, rules, clock, log);
}
