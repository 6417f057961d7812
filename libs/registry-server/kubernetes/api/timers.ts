import { type Clock, untilAborted } from '#common';

/** Calls `action` after `ms` by the clock, unless the returned function is called first. */
export function after(clock: Clock, ms: number, action: () => void): () => void {
  const timer = new AbortController();
  clock.sleep(ms, { signal: timer.signal }).then(
    () => timer.signal.aborted || action(),
    () => undefined,
  );
  return () => timer.abort();
}

/** Resolves after `ms` by the clock, or as soon as `signal` aborts. */
export async function pause(clock: Clock, ms: number, signal: AbortSignal): Promise<void> {
  await untilAborted(clock.sleep(ms, { signal }), signal).catch(() => undefined);
}

/** Returns between half of `ms` and all of it, so that watches and nodes that began together drift apart. */
export function jittered(ms: number): number {
  return (ms * (1 + Math.random())) / 2;
}
