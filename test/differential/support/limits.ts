/** Longer than any time after which Muster suspects an instance, or takes its machine for gone. */
export const LONG_MS = 4500;
export const SEED = Number(process.env.DIFFERENTIAL_SEED ?? 8761);
export const CASES = Number(process.env.DIFFERENTIAL_CASES ?? 150);
export const GENERATED_MS = 1000 * CASES;
