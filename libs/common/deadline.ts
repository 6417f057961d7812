/**
 * Caps a delay at the longest that Node's timers support, which is about 25 days. Node fires a timer with a longer
 * delay at once, whereas a user who sets such a delay means "never".
 */
export function timerDelay(ms: number): number {
  return Math.min(ms, 2 ** 31 - 1);
}

export class TimeoutError extends Error {
  override readonly name = 'TimeoutError';

  constructor(timeoutMs: number) {
    super(`no result within ${timeoutMs} ms`);
  }
}

/**
 * Aborts `target` after `timeoutMs`. Returns the timer, so that the caller can clear or restart it, which
 * `AbortSignal.timeout` does not allow.
 */
export function abortAfter(
  timeoutMs: number,
  target: { abort(reason: Error): unknown },
  reason: () => Error = () => new TimeoutError(timeoutMs),
): NodeJS.Timeout {
  return setTimeout(() => target.abort(reason()), timerDelay(timeoutMs));
}

/**
 * Runs `work` with a signal that aborts when `timeoutMs` has passed or when `outer` aborts. The returned promise
 * rejects at that moment even if `work` ignores the signal. No timer or listener is left behind. The deadline's
 * timer keeps the process alive unless `ref` is false.
 */
export async function withDeadline<T>(
  timeoutMs: number,
  work: (signal: AbortSignal) => Promise<T>,
  outer?: AbortSignal,
  { ref = true }: { ref?: boolean } = {},
): Promise<T> {
  outer?.throwIfAborted();
  const controller = new AbortController();
  const { signal } = controller;
  const aborted = new Promise<never>((_, reject) =>
    signal.addEventListener('abort', () => reject(signal.reason)),
  );
  const timer = abortAfter(timeoutMs, controller);
  if (!ref) timer.unref();
  const follow = (): void => controller.abort(outer?.reason);
  outer?.addEventListener('abort', follow);
  try {
    return await Promise.race([aborted, work(signal)]);
  } finally {
    clearTimeout(timer);
    outer?.removeEventListener('abort', follow);
  }
}

/** Waits until `promise` has resolved or rejected, but no longer than `timeoutMs`. Never rejects. */
export async function waitAtMost(timeoutMs: number, promise: Promise<unknown>): Promise<void> {
  await withDeadline(timeoutMs, () => promise).catch(() => undefined);
}

/** Settles as `work` does, or rejects as soon as `signal` aborts. */
export function untilAborted(work: Promise<unknown>, signal: AbortSignal | undefined): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal?.reason);
    if (signal?.aborted) abort();
    signal?.addEventListener('abort', abort, { once: true });
    work.then(resolve, reject).finally(() => signal?.removeEventListener('abort', abort));
  });
}

/** Keeps the process from exiting until the returned function is called. */
export function holdProcess(): () => void {
  const timer = setInterval(() => undefined, timerDelay(Infinity));
  return () => clearInterval(timer);
}

const followersOf = new WeakMap<AbortSignal, Set<WeakRef<AbortController>>>();
/** Keeps each controller from being garbage collected for as long as some code holds the controller's signal. */
const controllers = new WeakMap<AbortSignal, AbortController>();
const cleanUp = new FinalizationRegistry<() => void>((forget) => forget());

/**
 * Aborts `controller` when `outer` aborts, and forgets the link once nothing holds the controller's signal any
 * more. `AbortSignal.any` cannot be used for this: on Node 20 it lets an `AbortSignal.timeout` be garbage
 * collected before it fires, and each use leaks memory on a long-lived signal.
 */
export function followSignal(outer: AbortSignal, controller: AbortController): void {
  if (outer.aborted) return controller.abort(outer.reason);
  const followers = followersOf.get(outer) ?? listenTo(outer);
  const follower = new WeakRef(controller);
  followers.add(follower);
  controllers.set(controller.signal, controller);
  cleanUp.register(controller, Set.prototype.delete.bind(followers, follower));
}

function listenTo(outer: AbortSignal): Set<WeakRef<AbortController>> {
  const followers = new Set<WeakRef<AbortController>>();
  followersOf.set(outer, followers);
  outer.addEventListener(
    'abort',
    () => followers.forEach((follower) => follower.deref()?.abort(outer.reason)),
    {
      once: true,
    },
  );
  return followers;
}
