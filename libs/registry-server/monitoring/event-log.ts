import { Injectable, Logger, type OnApplicationShutdown } from '@nestjs/common';
import { Clock, LogRateLimiter, TokenBucket } from '#common';
import { Interval } from '@nestjs/schedule';
import { printable } from '#protocol';
import { Deployment } from '../settings/settings.module.js';
import { Feed } from '../registry/change-log.js';
import { Chronicle } from '../registry/chronicle.js';
import type { Happening } from '../registry/happenings.js';
import { Readiness } from '../registry/readiness.js';
import { RegistryView } from '../registry/registry-view.js';
import { SelfPreservation } from '../registry/self-preservation.js';
import { SplitTable } from '../registry/split-table.js';
import { eventText, isOperatorsEdit, preservationText } from './event-text.js';
import { StandbyWatch } from './standby-watch.js';

/**
 * At most one write that was refused because the registry is full is logged in this time, since a refused
 * client retries endlessly.
 */
const REJECTION_INTERVAL_MS = 60_000;
/** The line of a write that reached this node later than this says when the write was made. */
const LATE_MS = 1000;

/**
 * Logs one line for each registration, removal, edit, split and change of status, and when self-preservation
 * starts or ends. Events beyond a rate limit are only counted, in a summary every five seconds.
 */
@Injectable()
export class EventLog implements OnApplicationShutdown {
  /**
   * Emits the sentence for each event that is no write: when self-preservation, which suspends eviction during a
   * network fault, starts or ends, and when an application's instances in no group start or stop taking its calls.
   */
  readonly notices: Feed<[text: string, app?: string]> = new Feed();
  private readonly logger = new Logger('Registry');
  /**
   * Operators' edits and the lines about instances in no group have rate limits of their own, so that a flood of
   * registrations cannot keep them out of the log.
   */
  private readonly budgets: Record<'fleet' | 'edits' | 'standby', LogRateLimiter>;
  private readonly standby: StandbyWatch;
  private preserving = false;

  constructor(
    private readonly clock: Clock,
    view: RegistryView,
    private readonly preservation: SelfPreservation,
    private readonly deployment: Deployment,
    chronicle: Chronicle,
    splits: SplitTable,
    readiness: Readiness,
  ) {
    this.budgets = {
      fleet: new LogRateLimiter(clock, 500, 50),
      edits: new LogRateLimiter(clock, 20_000, 500),
      standby: new LogRateLimiter(clock, 500, 5),
    };
    chronicle.happenings.subscribe((happening) => this.follow(happening));
    this.standby = new StandbyWatch(view, splits, readiness);
    this.standby.changes.subscribe((app, areCalled) => this.noteStandby(app, areCalled));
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
    const text = preservationText(this.preservation);
    this.write(active ? 'warn' : 'log', `${text}.`, { action: `self-preservation-${active ? 'on' : 'off'}` });
    this.notices.emit(text);
  }

  @Interval('muster:standby-log', 250)
  noteStandbyAtStart(): void {
    this.standby.beginIfOpen();
  }

  @Interval('muster:log-summary', 5000)
  summarise(): void {
    const fleet = this.budgets.fleet.collectRefused() + this.budgets.standby.collectRefused();
    const edits = this.budgets.edits.collectRefused();
    if (fleet + edits === 0) return;
    const what = `${fleet} registrations, removals and status changes, and ${edits} edits`;
    this.write('log', `Too many events to log each: left out ${what}.`, { action: 'lines-left-out' });
  }

  onApplicationShutdown(): void {
    this.summarise();
  }

  private follow(happening: Happening): void {
    const { kind, at, by, change, isHistory } = happening;
    // A status that was reported in a registration is already in that registration's line.
    if (isHistory || kind === 'status-reported') return;
    if (!this.budgets[isOperatorsEdit(kind) ? 'edits' : 'fleet'].take()) return;
    const { origin, record } = change;
    const instance = kind === 'split' ? undefined : change.record.id;
    const isLate = origin !== 'local' && this.clock.wallMs() - at > LATE_MS;
    const happenedAt = isLate ? new Date(at).toISOString() : undefined;
    const name = instance === undefined ? record.app : `${record.app}/${instance}`;
    this.write(
      kind === 'expired' ? 'warn' : 'log',
      `${name} ${eventText(happening)}.${happenedAt ? ` That was at ${happenedAt}.` : ''}`,
      {
        action: kind === 'split' && !change.record.split ? 'split-removal' : kind,
        application: record.app,
        instance,
        status: kind === 'split' ? undefined : change.after?.status,
        actor: kind === 'split' ? by : (change.actor ?? by),
        origin,
        happenedAt,
      },
    );
  }

  private noteStandby(app: string, areCalled: boolean): void {
    const text = areCalled
      ? 'has no instance that is UP in a group above 0 %, so its instances in no group take the calls'
      : 'has an instance that is UP in a group above 0 % again, so its instances in no group get no calls';
    this.notices.emit(text, app);
    if (!this.budgets.standby.take()) return;
    const fields = { action: `standby-${areCalled ? 'on' : 'off'}`, application: app };
    this.write(areCalled ? 'warn' : 'log', `${app} ${text}.`, fields);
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
