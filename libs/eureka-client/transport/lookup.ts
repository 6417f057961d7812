import dns, { type LookupAddress } from 'node:dns';
import type { LookupFunction } from 'node:net';

const MAX_WAIT_MS = 250;
const MAX_NAMES = 1000;

type Answer = [address: string | LookupAddress[], family?: number];

/** Shared by all connections to the registry, since a node's name means the same for each. */
const lastAnswers = new Map<string, Answer>();

/**
 * `dns.lookup`, which falls back on a name's last answer when it is slow. It runs on the thread pool, where it can
 * wait for seconds behind the host's own work, and a heartbeat that the registry has asked for must not wait so long.
 */
export const lookupOrRecall: LookupFunction = (host, options, callback) => {
  const key = `${host} ${options.family ?? 0} ${options.all ?? false}`;
  const last = lastAnswers.get(key);
  let isAnswered = false;
  const answer: typeof callback = (...result) => {
    clearTimeout(timer);
    if (!isAnswered) callback(...result);
    isAnswered = true;
  };
  const timer = last && setTimeout(() => answer(null, ...last), MAX_WAIT_MS).unref();
  dns.lookup(host, options, (error, address, family) => {
    lastAnswers.delete(key);
    if (lastAnswers.size >= MAX_NAMES) lastAnswers.delete(lastAnswers.keys().next().value as string);
    if (!error) lastAnswers.set(key, [address, family]);
    answer(error, address, family);
  });
};
