export interface HealthDetail {
  /** False for trouble that an operator should see, although the node goes on serving. */
  readonly ok: boolean;
  /** Shown without login, so it holds no secret. */
  readonly details: Readonly<Record<string, string | number | boolean>>;
}

/** What the parts of a node have to say in its health document. They add themselves from their constructors. */
export class HealthChecks {
  private readonly checks = new Map<string, () => HealthDetail>();

  add(name: string, check: () => HealthDetail): void {
    this.checks.set(name, check);
  }

  run(): Record<string, HealthDetail> {
    return Object.fromEntries([...this.checks].map(([name, check]) => [name, check()]));
  }
}
