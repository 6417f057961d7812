import { hash } from 'node:crypto';
import { weightOf } from '#protocol';
import type { Endpoint } from './endpoint.js';

/**
 * Picks the instance for an affinity key by rendezvous hashing: each instance gets a score from its id and the key, and
 * the highest score wins. When an instance comes or goes, only the keys that it wins are moved.
 */
export function rendezvous(key: string, endpoints: readonly Endpoint[], isWeighted: boolean): Endpoint {
  const keySeed = seedOf(key);
  let best = endpoints[0]!;
  let bestScore = -Infinity;
  for (const endpoint of endpoints) {
    endpoint.seed ??= seedOf(endpoint.instance.instanceId);
    const draw = mix(keySeed ^ endpoint.seed);
    const score = isWeighted ? (weightOf(endpoint.instance) || 1) / -Math.log((draw + 0.5) / 2 ** 32) : draw;
    if (score > bestScore) {
      best = endpoint;
      bestScore = score;
    }
  }
  return best;
}

/**
 * Hashes a key or an instance id. Never change this function or `mix`: apps on different releases of Muster would send
 * the same key to different instances.
 */
function seedOf(text: string): number {
  return hash('sha256', text, 'buffer').readInt32BE();
}

/** Scrambles the bits of a 32-bit number, with the final step of MurmurHash3. */
function mix(value: number): number {
  value = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  value = Math.imul(value ^ (value >>> 13), 0xc2b2ae35);
  return (value ^ (value >>> 16)) >>> 0;
}
