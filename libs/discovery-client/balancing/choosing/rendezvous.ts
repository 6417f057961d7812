import { hash } from 'node:crypto';
import { weightOf } from '#protocol';
import type { Endpoint } from './endpoint.js';
import type { GroupShare } from './split-shares.js';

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
    const score = isWeighted ? weightedScore(draw, weightOf(endpoint.instance) || 1) : draw;
    if (score > bestScore) {
      best = endpoint;
      bestScore = score;
    }
  }
  return best;
}

/**
 * Picks the group of a split for an affinity key in the same way, from the groups' names and weights. Each group wins
 * keys in proportion to its weight, and a key moves only to a group whose weight has risen against that of its own.
 */
export function groupRendezvous(key: string, shares: readonly GroupShare[]): GroupShare {
  const keySeed = seedOf(key);
  const scores = shares.map((share) => {
    share.seed ??= seedOf(share.name);
    return weightedScore(mix(keySeed ^ share.seed), share.weight);
  });
  return shares[scores.indexOf(Math.max(...scores))] as GroupShare;
}

function weightedScore(draw: number, weight: number): number {
  return weight / -Math.log((draw + 0.5) / 2 ** 32);
}

/**
 * Hashes a key, an instance id or a group's name. Never change this function or `mix`: apps on different releases of Muster would send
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
