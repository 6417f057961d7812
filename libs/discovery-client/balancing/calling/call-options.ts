/** What one call may set for itself. Each replaces the service's setting. */
export interface CallOptions {
  /** Whether the call may be repeated after it was perhaps received. For HTTP, its method decides by default. */
  idempotent?: boolean;
  /** Calls with one key go to one instance while it is listed, and are not hedged. */
  affinityKey?: string;
  /** The milliseconds within which the answer must begin, with all hooks and retries. 0 lifts the service's `timeout` and `attempt-timeout`. */
  timeout?: number;
  /** How often the call may be sent again. With 0 it is sent once at most. */
  retries?: number;
  /** Whether an overdue attempt gets a backup on another instance. Only an idempotent call can have one. */
  hedge?: boolean;
  /** Entries that an instance's metadata must hold, on top of `muster.loadbalancer.metadata`. */
  metadata?: Readonly<Record<string, string>>;
}

const MAX_RETRIES = 100;

/** Takes the call options from an object that also has the options of the plain client. */
export function callOptionsOf(options: CallOptions | undefined): CallOptions {
  const { idempotent, affinityKey, timeout, retries, hedge, metadata } = options ?? {};
  return { idempotent, affinityKey, timeout, retries, hedge, metadata };
}

/** Throws a `TypeError` for an option that could only be ignored. */
export function checkCallOptions({ affinityKey, timeout, retries, hedge, metadata }: CallOptions): void {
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
