import dns, { type LookupAddress } from 'node:dns';
import type { LookupFunction } from 'node:net';

const MAX_WAIT_MS = 250;
const MAX_NAMES = 1000;

type Answer = [address: string | LookupAddress[], family?: number];

/** The last successful answer for each host name and set of options. All connections to the registry share these. */
const lastAnswers = new Map<string, Answer>();

/**
 * Works like `dns.lookup`, but uses the previous answer for the host if the lookup takes longer than `MAX_WAIT_MS`.
 * `dns.lookup` runs on Node's thread pool, where it can wait for seconds behind the app's own work. A heartbeat that
 * the registry has asked for, to check that the instance is alive, must not be that late.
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
