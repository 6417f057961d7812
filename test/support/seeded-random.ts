/**
 * Returns a replacement for `Math.random` that always gives the same numbers for the same seed. It adds a constant to
 * a counter (a Weyl sequence) and scrambles the counter's bits.
 */
export function seededRandom(seed: number) {
  let state = Math.imul(seed + 1, 0x85ebca6b);
  return () => {
    state = (state + 0x9e3779b9) | 0;
    let mixed = Math.imul(state ^ (state >>> 16), 0x21f0aaad);
    mixed = Math.imul(mixed ^ (mixed >>> 15), 0x735a2d97);
    return ((mixed ^ (mixed >>> 15)) >>> 0) / 2 ** 32;
  };
}
