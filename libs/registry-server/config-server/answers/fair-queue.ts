import type { ConfigQuery } from '#protocol';

/** Returns the application on whose account a query is answered. No spelling of its name gives it a second account. */
export function applicationOf({ name }: ConfigQuery): string {
  return name.split(',', 1)[0]!.trim().toUpperCase();
}

/** A queue in which applications take turns, so that one with many items does not hold up the others. */
export class FairQueue<Item> {
  private readonly lines: Map<string, Set<Item>> = new Map();

  add(application: string, item: Item): void {
    this.lines.set(application, (this.lines.get(application) ?? new Set<Item>()).add(item));
  }

  delete(application: string, item: Item): void {
    const line = this.lines.get(application);
    if (line?.delete(item) && line.size === 0) this.lines.delete(application);
  }

  /** Takes the next item that is ready from an application that may go, and sends that application to the back. */
  take(
    mayGo: (application: string) => boolean,
    isReady: (item: Item) => boolean = () => true,
  ): Item | undefined {
    for (const [application, line] of this.lines) {
      if (!mayGo(application)) continue;
      for (const item of line) {
        if (!isReady(item)) continue;
        line.delete(item);
        this.lines.delete(application);
        if (line.size > 0) this.lines.set(application, line);
        return item;
      }
    }
    return undefined;
  }
}
