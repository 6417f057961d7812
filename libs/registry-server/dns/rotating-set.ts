/** Values that several instances may share. Adding, removing and reading one each take a constant time. */
export class RotatingSet {
  private readonly values: string[] = [];
  private readonly places = new Map<string, { index: number; count: number }>();
  private start = 0;

  /** `change` is 1 to add the value once more, and -1 to remove it once. */
  count(value: string, change: 1 | -1): void {
    const place = this.places.get(value) ?? { index: this.values.push(value) - 1, count: 0 };
    this.places.set(value, place);
    if ((place.count += change) > 0) return;
    const last = this.values.pop()!;
    if (last !== value) this.values[(this.places.get(last)!.index = place.index)] = last;
    this.places.delete(value);
  }

  /** Every value. The next reading starts where this one stopped, or one further on if it read all. */
  *read(): Generator<string> {
    const { length } = this.values;
    const first = this.start;
    for (let taken = 0; taken < length; taken++) yield this.values[(this.start = (first + taken) % length)]!;
    this.start = first + 1;
  }
}
