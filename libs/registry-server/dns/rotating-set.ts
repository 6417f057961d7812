/** Values that several instances may share. Adding, removing and reading one each take a constant time. */
export class RotatingSet {
  private readonly values: string[] = [];
  private readonly places = new Map<string, { index: number; count: number }>();
  /** A cut answer is usually asked for again over TCP, so it must not use up a turn of the whole answers. */
  private readonly wholeAnswers = new Cursor();
  private readonly cutAnswers = new Cursor();

  get size(): number {
    return this.values.length;
  }

  /** `change` is 1 to add the value once more, and -1 to remove it once. */
  count(value: string, change: 1 | -1): void {
    const place = this.places.get(value) ?? { index: this.values.push(value) - 1, count: 0 };
    this.places.set(value, place);
    if ((place.count += change) > 0) return;
    const last = this.values.pop()!;
    if (last !== value) this.values[(this.places.get(last)!.index = place.index)] = last;
    this.places.delete(value);
  }

  /** Every value, in the order of the next whole answer. */
  whole(): Generator<string> {
    return this.from(this.wholeAnswers.position(this.size));
  }

  /** Call it when an answer had room for all values. The next one starts one value further on. */
  gaveWhole(): void {
    this.wholeAnswers.advance(1, this.size);
  }

  /** Every value, in the order of the next answer that has room for only some. */
  cut(): Generator<string> {
    return this.from(this.cutAnswers.position(this.size));
  }

  /** The next cut answer starts where this one stopped. */
  gaveCut(count: number): void {
    this.cutAnswers.advance(count, this.size);
  }

  private *from(first: number): Generator<string> {
    const { values } = this;
    for (let taken = 0; taken < values.length; taken++) yield values[(first + taken) % values.length]!;
  }
}

/**
 * Goes round a list, and begins each round at a random place. With a fixed order, an asker that sends two queries
 * for each lookup, or two askers that take turns, would never get half of an even list first.
 */
class Cursor {
  private start = Math.random();
  private steps = 0;

  position(size: number): number {
    return Math.floor(this.start * size) + this.steps;
  }

  advance(steps: number, size: number): void {
    this.steps += steps;
    if (this.steps >= size) [this.start, this.steps] = [Math.random(), 0];
  }
}
