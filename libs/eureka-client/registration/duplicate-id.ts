import { type Instance, printable } from '#protocol';
import { uriOf } from '../discovery/listing.js';
import type { Clock, Log } from '#common';

/** A timestamp further ahead than this comes from no clock. */
const MAX_SKEW_MS = 86_400_000;

/**
 * What this process knows of another with its instance id. A registry keeps one entry for both and takes heartbeats
 * from either, so the only sign is an entry that is newer than the one that this process sent.
 */
export class DuplicateId {
  private suspectedUntil = -Infinity;
  private warnedUntil = -Infinity;
  private nextTurnAt = -Infinity;

  constructor(
    private readonly clock: Clock,
    private readonly log: Log,
  ) {}

  /** Whether another process may take or withdraw the entry at any moment. */
  get isSuspected(): boolean {
    return this.clock.monotonicMs() < this.suspectedUntil;
  }

  isPlausible({ lastDirtyAt }: Instance): boolean {
    return lastDirtyAt < this.clock.wallMs() + MAX_SKEW_MS;
  }

  /** The entry that was there before the first registration. Its process may have died, so nothing is said yet. */
  notePredecessor(listed: Instance, own: Instance): void {
    if (uriOf(listed) !== uriOf(own)) this.suspect(own);
  }

  /** Whether another process has registered since this one sent `sent`. Warns of it once. */
  detect(listed: Instance, sent: Instance): boolean {
    const isElsewhere = uriOf(listed) !== uriOf(sent);
    // An operator's override may raise the timestamp too.
    const isOther = isElsewhere
      ? listed.lastDirtyAt >= sent.lastDirtyAt
      : listed.lastDirtyAt > sent.lastDirtyAt && listed.overriddenStatus === 'UNKNOWN';
    if (!isOther || !this.isPlausible(listed)) return false;
    if (this.clock.monotonicMs() >= this.warnedUntil)
      this.log.warn(
        printable(
          `Another process, at ${uriOf(listed)}, has registered with this one's instance id, ${sent.id}. The registry can list only one of them at a time. Give each its own eureka.instance.instance-id, or leave that unset.`,
        ),
      );
    this.suspect(sent);
    this.warnedUntil = this.suspectedUntil;
    return true;
  }

  /**
   * Whether to take the entry back now. Doing so tells the other process, and replaces it if it has crashed. Once in
   * a renewal interval is enough for that, unless callers are left with no instance.
   */
  takeTurn(listed: Instance, own: Instance): boolean {
    const now = this.clock.monotonicMs();
    const isNeeded = listed.status !== 'UP' && listed.overriddenStatus === 'UNKNOWN';
    if (own.status !== 'UP' || (now < this.nextTurnAt && !isNeeded)) return false;
    this.nextTurnAt = now + own.renewalIntervalMs;
    return true;
  }

  private suspect({ leaseDurationMs, renewalIntervalMs }: Instance): void {
    this.suspectedUntil = this.clock.monotonicMs() + Math.max(leaseDurationMs, 3 * renewalIntervalMs);
  }
}
