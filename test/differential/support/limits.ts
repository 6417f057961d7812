/**
 * A delay that is longer than the times after which Muster suspects an instance, or repeats a call because its machine
 * seems gone.
 */
export const LONG_MS = 4500;
export const SEED = Number(process.env.DIFFERENTIAL_SEED ?? 8761);
export const CASES = Number(process.env.DIFFERENTIAL_CASES ?? 150);
export const GENERATED_MS = 1000 * CASES;
