/** Returns the items that pass the test, or all the items if none does. */
export function prefer<T>(all: readonly T[], test: (item: T) => boolean): readonly T[] {
  const passing = all.filter(test);
  return passing.length > 0 ? passing : all;
}

/** Lays the items out on a line in proportion to their weights, and returns the one at `point`, which is from 0 to 1. */
export function itemAt<T>(point: number, items: readonly T[], weigh: (item: T) => number): T {
  let rest = point * items.reduce((total, item) => total + weigh(item), 0);
  for (const item of items) {
    rest -= weigh(item);
    if (rest < 0) return item;
  }
  return items.at(-1) as T;
}
