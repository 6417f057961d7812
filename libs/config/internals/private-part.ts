/**
 * Something that Muster uses although its owner does not document it, and that a new version may therefore move.
 * Each one is declared in an `internals` folder, beside the only code that touches it.
 */
export class PrivatePart {
  private hasWarned = false;

  constructor(
    /** The package that it belongs to, or "Node". */
    private readonly owner: string,
    /** What the owner calls it. */
    private readonly name: string,
    /** A sentence that tells the user what does not work without it. */
    private readonly consequence: string,
  ) {}

  /** Returns `isPresent`. The first time that it is false, this warns that the part has moved. */
  check(isPresent: boolean, log: { warn(message: string): unknown }): boolean {
    if (!isPresent && !this.hasWarned) {
      this.hasWarned = true;
      log.warn(
        `This version of ${this.owner} has moved ${this.name}, which Muster relies on. ${this.consequence} ` +
          `Upgrade nest-muster, or go back to an earlier version of ${this.owner}.`,
      );
    }
    return isPresent;
  }
}
