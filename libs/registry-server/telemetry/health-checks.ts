export interface HealthDetail {
  /**
   * False if this part of the node has a problem that an operator should see. The node goes on serving either
   * way.
   */
  readonly ok: boolean;
  /**
   * Facts about this part of the node. The health endpoint needs no login, so they must not contain a secret.
   */
  readonly details: Readonly<Record<string, string | number | boolean>>;
}

/**
 * Collects the checks whose results appear in `/actuator/health`. Each feature adds its own check in its
 * constructor.
 */
export class HealthChecks {
  private readonly checks = new Map<string, () => HealthDetail>();

  add(name: string, check: () => HealthDetail): void {
    this.checks.set(name, check);
  }

  run(): Record<string, HealthDetail> {
    return Object.fromEntries([...this.checks].map(([name, check]) => [name, check()]));
  }
}
