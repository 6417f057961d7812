import { Injectable, Logger, type OnApplicationShutdown } from '@nestjs/common';
import { Clock, LogRateLimiter, TokenBucket } from '#common';
import { Interval } from '@nestjs/schedule';
import { printable } from '#protocol';
import { Deployment } from '../settings/settings.module.js';
import { type Change, Feed } from '../registry/change-log.js';
import { LeaseView, RegistryView } from '../registry/registry-view.js';
import { SelfPreservation } from '../registry/self-preservation.js';
import { eventKindOf, eventText, isOperatorsEdit, preservationText } from './event-text.js';

/**
 * At most one write that was refused because the registry is full is logged in this time, since a refused
 * client retries endlessly.
 */
const REJECTION_INTERVAL_MS = 60_000;

/**
 * Logs one line for each registration, removal, edit and change of status, and when self-preservation starts
 * or ends. Events beyond a rate limit are only counted, in a summary every five seconds.
 */
@Injectable()
export class EventLog implements OnApplicationShutdown {
  /**
   * Emits the logged sentence whenever self-preservation, which suspends eviction during a network fault,
   * starts or ends.
   */
  readonly preservationChanges: Feed<[text: string]> = new Feed();
  private readonly logger = new Logger('Registry');
  /**
   * Operators' edits have a rate limit of their own, so that a flood of registrations cannot keep them out of
   * the log.
   */
  private readonly budgets: Record<'fleet' | 'edits', LogRateLimiter>;
  private preserving = false;

  constructor(
    clock: Clock,
    private readonly view: RegistryView,
    private readonly leases: LeaseView,
    private readonly preservation: SelfPreservation,
    private readonly deployment: Deployment,
  ) {
    this.budgets = {
      fleet: new LogRateLimiter(clock, 500, 50),
      edits: new LogRateLimiter(clock, 20_000, 500),
    };
    view.changes.subscribe((change) => this.follow(change));
    const rejections = new TokenBucket(1, REJECTION_INTERVAL_MS, clock);
    view.rejections.subscribe(({ app, id }, { message }) => {
      if (rejections.take()) this.write('warn', `Refused ${app}/${id}. ${message}.`, { action: 'refused' });
    });
  }

  @Interval('muster:self-preservation-log', 250)
  notePreservation(): void {
    const { active } = this.preservation;
    if (active === this.preserving) return;
    this.preserving = active;
    const text = preservationText(this.preservation, this.leases.silentCount, this.view.size);
    this.write(active ? 'warn' : 'log', `${text}.`, { action: `self-preservation-${active ? 'on' : 'off'}` });
    this.preservationChanges.emit(text);
  }

  @Interval('muster:log-summary', 5000)
  summarise(): void {
    const fleet = this.budgets.fleet.collectRefused();
    const edits = this.budgets.edits.collectRefused();
    if (fleet + edits === 0) return;
    const what = `${fleet} registrations, removals and status changes, and ${edits} edits`;
    this.write('log', `Too many events to log each: left out ${what}.`, { action: 'lines-left-out' });
  }

  onApplicationShutdown(): void {
    this.summarise();
  }

  private follow(change: Change): void {
    const kind = eventKindOf(change);
    if (!kind || !this.budgets[isOperatorsEdit(kind) ? 'edits' : 'fleet'].take()) return;
    const { record, after, actor, origin } = change;
    this.write(
      kind === 'expired' ? 'warn' : 'log',
      `${record.app}/${record.id} ${eventText(kind, change)}.`,
      {
        action: kind,
        application: record.app,
        instance: record.id,
        status: after?.status,
        actor,
        origin,
      },
    );
  }

  /**
   * Writes one line. The standalone server's logger also gets the structured fields. An app that embeds the
   * registry may use any logger, so it gets only the text.
   */
  private write(level: 'log' | 'warn', text: string, fields: Record<string, string | undefined>): void {
    const message = printable(text);
    this.logger[level](this.deployment.standalone ? { message, fields } : message);
  }
}
