import { hash } from 'node:crypto';
import { weightOf } from '#protocol';
import type { Endpoint } from './endpoint.js';

/** Rendezvous hashing: the key's highest score wins, so an instance that comes or goes moves only its own keys. */
export function rendezvous(key: string, endpoints: readonly Endpoint[], isWeighted: boolean): Endpoint {
  const keySeed = seedOf(key);
  let [best, bestScore] = [endpoints[0]!, -Infinity];
  for (const endpoint of endpoints) {
    const draw = mix(keySeed ^ (endpoint.seed ??= seedOf(endpoint.instance.instanceId)));
    const score = isWeighted ? (weightOf(endpoint.instance) || 1) / -Math.log((draw + 0.5) / 2 ** 32) : draw;
    if (score > bestScore) [best, bestScore] = [endpoint, score];
  }
  return best;
}

/** Callers of every release must agree on this and on `mix`, or a deploy would move the keys. */
function seedOf(text: string): number {
  return hash('sha256', text, 'buffer').readInt32BE();
}

/** MurmurHash3's finaliser. */
function mix(value: number): number {
  value = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  value = Math.imul(value ^ (value >>> 13), 0xc2b2ae35);
  return (value ^ (value >>> 16)) >>> 0;
}
