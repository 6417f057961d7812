import type { Random } from '#common';
import type { PendingRequest } from '#config';
import { ConfigRetrySettings, FailFastSettings } from '../settings/config-client-settings.js';
import { parametersOf } from './server-address.js';

/** The parameters of an import that replace a key of `spring.cloud.config.retry`, each with its smallest value. */
const PARAMETERS = [
  ['max-attempts', 'maxAttempts', 1],
  ['initial-interval', 'initialInterval', 0],
  ['multiplier', 'multiplier', 1],
  ['max-interval', 'maxInterval', 0],
] as const;

/** Says how often a request is tried, from the settings and from the parameters of its import. */
export class RetryPolicy {
  readonly failFast: boolean;
  readonly attempts: number;
  /** Warnings about parameters that are ignored. */
  readonly notes: string[] = [];
  private readonly retry: ConfigRetrySettings;

  constructor(
    { request, configuration }: PendingRequest,
    private readonly random: Random = Math.random,
  ) {
    let { failFast } = configuration.bind(FailFastSettings);
    this.retry = configuration.bind(ConfigRetrySettings);
    for (const [name, text] of parametersOf(request.address)) {
      const [, field, min = 0] = PARAMETERS.find(([known]) => known === name) ?? [];
      if (name === 'fail-fast' && /^(true|false)$/i.test(text)) failFast = /^true$/i.test(text);
      else if (field && text !== '' && Number(text) >= min) this.retry[field] = Number(text);
      else {
        const what = field || name === 'fail-fast' ? `an invalid ${name}` : 'an unknown parameter';
        const known = PARAMETERS.map(([each]) => each).join(', ');
        this.notes.push(
          `A configserver: import has ${what}, which is ignored. It takes fail-fast, ${known}.`,
        );
      }
    }
    this.failFast = failFast;
    this.attempts = failFast && this.retry.enabled ? this.retry.maxAttempts : 1;
  }

  /** Returns how long to wait after an attempt has failed. The first attempt has the number 1. */
  waitMsAfter(attempt: number): number {
    const { initialInterval, multiplier, maxInterval, useRandomPolicy } = this.retry;
    const spread = useRandomPolicy ? 1 + this.random() * (multiplier - 1) : 1;
    return Math.round(Math.min(maxInterval, initialInterval * multiplier ** (attempt - 1) * spread || 0));
  }
}
