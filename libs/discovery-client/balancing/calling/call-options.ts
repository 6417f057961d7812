/** The options that a single call may set. Each one that is given overrides the setting of the service. */
export interface CallOptions {
  /**
   * Whether the call may be repeated although an instance may already have received it. For HTTP, the method decides by
   * default.
   */
  idempotent?: boolean;
  /**
   * Calls that have the same key go to the same instance while the service's instances stay the same. If that instance
   * cannot be reached, a retry may go to another. Such a call never gets a backup attempt (see `hedge`).
   */
  affinityKey?: string;
  /**
   * The milliseconds within which the answer must begin, counting all hooks and retries. With 0, neither the service's
   * `timeout` nor its `attempt-timeout` applies to this call.
   */
  timeout?: number;
  /** How many times the call may be sent again. With 0 it is sent once at most. */
  retries?: number;
  /**
   * Whether an attempt that takes much longer than usual gets a backup, which is a second attempt that runs beside it
   * on another instance. Only an idempotent call can have a backup.
   */
  hedge?: boolean;
  /**
   * The call goes only to instances whose metadata has these entries, as well as those of
   * `muster.loadbalancer.metadata`.
   */
  metadata?: Readonly<Record<string, string>>;
  /**
   * The call goes to the service's instances in this lane if it has any, and tells the next service its lane. By
   * default it is the lane of the request being served (with `muster.client.follow-lanes`), or else `muster.client.lane`.
   * With `''` the call is in no lane.
   */
  lane?: string;
}

const MAX_RETRIES = 100;

/** Picks the call options out of an object that also holds the options of `fetch`, `http.request` or gRPC. */
export function callOptionsOf(options: CallOptions | undefined): CallOptions {
  const { idempotent, affinityKey, timeout, retries, hedge, metadata, lane } = options ?? {};
  return { idempotent, affinityKey, timeout, retries, hedge, metadata, lane };
}

/** Throws a `TypeError` if an option has a value of the wrong type or range, which would otherwise be ignored. */
export function checkCallOptions({ affinityKey, timeout, retries, hedge, metadata }: CallOptions): void {
  // Any value will do as a key, except an object that converts to "[object Object]", since all of those would be one
  // key.
  check('affinityKey', affinityKey, 'a text', (it) => String(it) !== String({}));
  check('timeout', timeout, 'a number of milliseconds', (it) => typeof it === 'number' && it >= 0);
  check(
    'retries',
    retries,
    `a whole number from 0 to ${MAX_RETRIES}`,
    (it) => Number.isInteger(it) && it >= 0 && it <= MAX_RETRIES,
  );
  check('hedge', hedge, 'true or false', (it) => typeof it === 'boolean');
  check(
    'metadata',
    metadata,
    "an object of texts, such as { version: '2' }",
    (it) =>
      typeof it === 'object' &&
      !(Symbol.iterator in it) &&
      Object.values(it).every((value) => typeof value === 'string'),
  );
}

function check<T>(name: string, value: T | undefined, wanted: string, isValid: (value: T) => boolean): void {
  if (value !== undefined && value !== null && !isValid(value))
    throw new TypeError(`The call option "${name}" must be ${wanted}.`);
}
