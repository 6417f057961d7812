import { type Instance, printable, withoutSplit } from '#protocol';
import { uriOf } from '../discovery/listing.js';
import type { Clock, Log } from '#common';

/** A timestamp that lies further in the future than this is taken to be bogus, since no real clock is a day ahead. */
const MAX_SKEW_MS = 86_400_000;

/**
 * Detects another process that has registered under this process's instance id. A registry keeps a single entry for
 * both processes and accepts heartbeats from either. The only sign of the other process is therefore an entry that is
 * newer than the one that this process sent.
 */
export class DuplicateId {
  private suspectedUntil = -Infinity;
  private warnedUntil = -Infinity;
  private nextReclaimAt = -Infinity;

  constructor(
    private readonly clock: Clock,
    private readonly log: Log,
  ) {}

  /** Whether another process with this id was seen recently, and so may overwrite or cancel the entry at any moment. */
  get isSuspected(): boolean {
    return this.clock.monotonicMs() < this.suspectedUntil;
  }

  /** Whether the entry's timestamp could come from a real clock. */
  isPlausible({ lastDirtyAt }: Instance): boolean {
    return lastDirtyAt < this.clock.wallMs() + MAX_SKEW_MS;
  }

  /**
   * Notes the entry that the registry had under this id before the first registration. An entry with another address
   * makes `isSuspected` true, but no warning is logged, because the process that made that entry may have died.
   */
  notePredecessor(listed: Instance, own: Instance): void {
    if (uriOf(listed) !== uriOf(own)) this.suspect(own);
  }

  /**
   * Returns whether `listed`, the registry's entry, was written by another process after this process registered
   * `sent`. It logs a warning, which is not repeated for as long as the conflict lasts.
   */
  detect(listed: Instance, sent: Instance): boolean {
    const isElsewhere = uriOf(listed) !== uriOf(sent);
    // An operator's override can raise the timestamp too. A newer entry at this process's own address therefore proves
    // another process only if the entry has no override.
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
   * Returns whether this process should now register over the other process's entry, and if so notes that it does.
   * Registering lets the other process detect the conflict too, and replaces its entry if it has crashed. Doing that
   * once in each renewal interval is enough. It is done sooner if the other process has made the entry anything but
   * `UP`, because callers could then use neither process. This process never registers over the entry unless it is
   * `UP` itself.
   */
  tryReclaim(listed: Instance, own: Instance): boolean {
    const now = this.clock.monotonicMs();
    const isUrgent = withoutSplit(listed).status !== 'UP' && listed.overriddenStatus === 'UNKNOWN';
    if (own.status !== 'UP' || (now < this.nextReclaimAt && !isUrgent)) return false;
    this.nextReclaimAt = now + own.renewalIntervalMs;
    return true;
  }

  private suspect({ leaseDurationMs, renewalIntervalMs }: Instance): void {
    this.suspectedUntil = this.clock.monotonicMs() + Math.max(leaseDurationMs, 3 * renewalIntervalMs);
  }
}
