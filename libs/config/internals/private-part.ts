/**
 * A part of another package that Muster uses although the package does not document it, so that a new version may
 * move or remove it. Each such part is declared in an `internals` folder, beside the only code that touches it.
 */
export class PrivatePart {
  private hasWarned = false;

  constructor(
    /** The name of the package that the part belongs to, or "Node". */
    private readonly owner: string,
    /** The name of the part in that package. */
    private readonly name: string,
    /** A sentence that tells the user what does not work without the part. */
    private readonly consequence: string,
  ) {}

  /** Returns `isPresent`. The first time that `isPresent` is false, this also warns that the part has moved. */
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
