/**
 * A set of DNS record values, such as addresses, whose order rotates from answer to answer so that clients
 * spread their calls. Several instances may have the same value, so values are reference-counted. Adding,
 * removing and reading one value each take constant time.
 */
export class RotatingSet {
  private readonly values: string[] = [];
  private readonly places = new Map<string, { index: number; count: number }>();
  /**
   * DNS answers that hold every value, and those that are truncated for lack of room, rotate separately. A
   * client that gets a truncated answer usually asks again over TCP, so with one shared rotation each lookup
   * would advance it twice, and some values would never come first.
   */
  private readonly completeAnswers = new Cursor();
  private readonly truncatedAnswers = new Cursor();

  get size(): number {
    return this.values.length;
  }

  /**
   * Adds a reference to the value if `change` is 1, or removes one if it is -1. The value leaves the set with
   * its last reference.
   */
  count(value: string, change: 1 | -1): void {
    let place = this.places.get(value);
    if (!place) {
      place = { index: this.values.length, count: 0 };
      this.places.set(value, place);
      this.values.push(value);
    }
    place.count += change;
    if (place.count > 0) return;
    // The last value takes the place of the removed one, so that no other value has to move.
    const last = this.values.pop()!;
    if (last !== value) {
      this.values[place.index] = last;
      this.places.get(last)!.index = place.index;
    }
    this.places.delete(value);
  }

  /** Yields every value, in the order for the next DNS answer that has room for all of them. */
  forCompleteAnswer(): Generator<string> {
    return this.from(this.completeAnswers.position(this.size));
  }

  /**
   * Records that an answer had room for all values. The next such answer starts one value further on, or at a
   * random value once every value has come first.
   */
  noteCompleteAnswer(): void {
    this.completeAnswers.advance(1, this.size);
  }

  /** Yields every value, in the order for the next DNS answer that has room for only some of them. */
  forTruncatedAnswer(): Generator<string> {
    return this.from(this.truncatedAnswers.position(this.size));
  }

  /**
   * Records that a truncated answer held `count` values. The next truncated answer starts where this one
   * stopped, or at a random value once these answers have gone through the whole set.
   */
  noteTruncatedAnswer(count: number): void {
    this.truncatedAnswers.advance(count, this.size);
  }

  private *from(first: number): Generator<string> {
    const { values } = this;
    for (let taken = 0; taken < values.length; taken++) yield values[(first + taken) % values.length]!;
  }
}

/**
 * A position that goes round a list, and begins each round at a random place. With a fixed order and a list
 * of even length, a client that sends two queries for each lookup, or two clients that take turns, would only
 * ever see half of the values in first place.
 */
class Cursor {
  private start = Math.random();
  private steps = 0;

  position(size: number): number {
    return Math.floor(this.start * size) + this.steps;
  }

  advance(steps: number, size: number): void {
    this.steps += steps;
    if (this.steps < size) return;
    this.start = Math.random();
    this.steps = 0;
  }
}
