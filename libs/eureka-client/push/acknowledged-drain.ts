import { setTimeout as sleep } from 'node:timers/promises';
import { POLLERS_PATH } from '#protocol';
import type { PushParts } from './push.js';
import { DrainPolicy } from '../registration/extensions.js';
import { type Clock, timerDelay, withDeadline } from '#common';

/** Long enough for the news to cross the cluster, and to reach a caller that was between two streams. */
const BRIEF_MS = 500;

/** Waits briefly when the registry confirms that every caller is pushed to, and otherwise for the whole period. */
export class AcknowledgedDrain extends DrainPolicy {
  private listedAt: number | undefined;

  constructor(
    private readonly parts: Pick<PushParts, 'connection' | 'registrar' | 'own'>,
    private readonly clock: Clock,
  ) {
    super();
    parts.registrar?.registered$.subscribe(() => (this.listedAt ??= clock.monotonicMs()));
  }

  async waitForCallers(periodMs: number): Promise<void> {
    const began = performance.now();
    const isBrief =
      periodMs > BRIEF_MS &&
      (await withDeadline(periodMs, (signal) => this.allKnow(signal)).catch(() => false));
    await sleep(Math.max(0, (isBrief ? BRIEF_MS : timerDelay(periodMs)) - (performance.now() - began)));
  }

  private async allKnow(signal: AbortSignal): Promise<boolean> {
    const { connection, own } = this.parts;
    if (!connection?.offers.wasOffered || this.listedAt === undefined) return false;
    const noneDo = await connection.transport.execute({
      method: 'GET',
      path: `${POLLERS_PATH}?listedForMs=${Math.ceil(this.clock.monotonicMs() - this.listedAt)}`,
      signal,
      read: ({ status, text }) =>
        status === 200 && (JSON.parse(text) as { somePoll?: unknown }).somePoll === false,
    });
    // If the withdrawal failed, nobody has been told anything.
    return noneDo && (await connection.api.fetchInstance(own.record))?.status !== 'UP';
  }
}
