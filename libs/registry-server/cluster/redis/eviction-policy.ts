import type { Log } from '#common';
import type { Store } from './store.js';

/**
 * Warns when Redis may delete the registry's keys to free memory. The warning is repeated only if Redis's policy
 * changes.
 */
export class EvictionPolicyWarning {
  private lastSeen: string | undefined;

  constructor(private readonly log: Log) {}

  async check(store: Store): Promise<void> {
    const policy = await store.evictionPolicy();
    if (policy === undefined || policy === this.lastSeen) return;
    this.lastSeen = policy;
    // The volatile policies delete only keys that expire, and none of the registry's keys does.
    if (!policy.startsWith('allkeys-')) return;
    this.log.warn(
      `Redis has maxmemory-policy ${policy}, so it may delete the registry's keys when it is full. Only a running node can restore them. Set maxmemory-policy to noeviction.`,
    );
  }
}
