import { type Clock, withDeadline } from '#common';
import { POLLERS_PATH } from '#protocol';
import { DrainPolicy } from '../registration/extensions.js';
import type { OwnInstance } from '../registration/own-instance.js';
import type { Registrar } from '../registration/registrar.js';
import type { RegistryConnection } from '../transport/registry-connection.js';

/**
 * How long a stopping instance keeps serving when every caller follows the registry's event stream. It is enough for
 * the instance's removal to replicate to every node of the registry, and to reach a caller that was reconnecting its
 * stream at that moment.
 */
const SHORT_DRAIN_MS = 500;

export interface DrainParts {
  readonly connection: RegistryConnection | undefined;
  readonly registrar: Registrar | undefined;
  readonly own: OwnInstance;
}

/**
 * The default rule for how long a stopping instance keeps serving after it has left the registry. Callers that follow
 * the registry's event stream see the withdrawal at once, but callers that poll see it only at their next poll. The
 * drain is therefore short when the registry confirms that no client polls, and otherwise lasts the whole period.
 */
export class AcknowledgedDrain extends DrainPolicy {
  /** The monotonic time of the first registration. A poll from before that time cannot have returned this instance. */
  private firstRegisteredAt: number | undefined;

  constructor(
    private readonly parts: DrainParts,
    private readonly clock: Clock,
  ) {
    super();
    parts.registrar?.registered$.subscribe(() => {
      this.firstRegisteredAt ??= clock.monotonicMs();
    });
  }

  async waitForCallers(periodMs: number): Promise<void> {
    const beganAt = this.clock.monotonicMs();
    const canBeShort =
      periodMs > SHORT_DRAIN_MS &&
      (await withDeadline(periodMs, (signal) => this.allCallersWereNotified(signal)).catch(() => false));
    const drainMs = canBeShort ? SHORT_DRAIN_MS : periodMs;
    const elapsedMs = this.clock.monotonicMs() - beganAt;
    await this.clock.sleep(Math.max(0, drainMs - elapsedMs));
  }

  private async allCallersWereNotified(signal: AbortSignal): Promise<boolean> {
    const { connection, own } = this.parts;
    // Only a registry that offers an event stream has the route that reports on polling clients.
    if (!connection?.offers.wasOffered || this.firstRegisteredAt === undefined) return false;
    const listedForMs = Math.ceil(this.clock.monotonicMs() - this.firstRegisteredAt);
    const noClientPolls = await connection.transport.execute({
      method: 'GET',
      path: `${POLLERS_PATH}?listedForMs=${listedForMs}`,
      signal,
      read: ({ status, text }) =>
        status === 200 && (JSON.parse(text) as { somePoll?: unknown }).somePoll === false,
    });
    if (!noClientPolls) return false;
    // If the registry still lists this instance as UP, the withdrawal failed and no caller has been notified.
    const listed = await connection.api.fetchInstance(own.record);
    return listed?.status !== 'UP';
  }
}
