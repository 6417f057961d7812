import { Injectable } from '@nestjs/common';
import { Clock } from '#common';
import { eventKindOf, eventText, isOperatorsEdit } from '../monitoring/event-text.js';
import { EventLog } from '../monitoring/event-log.js';
import type { Change } from '../registry/change-log.js';
import { type Activity, RecentActivity } from '../registry/recent-activity.js';
import { RegistryView } from '../registry/registry-view.js';
import { pageOf, Term } from './search-terms.js';
import type { EventGroup, EventRow, Page } from './views.js';

const KEPT = 1000;
const EVENTS_PER_PAGE = 50;
const ACTIVITY_TEXT: Record<Activity['kind'], string> = {
  registered: 'registered',
  cancelled: 'was cancelled',
  expired: 'was evicted: its lease ran out',
};

/**
 * Supplies the dashboard's list of recent events. It combines the last thousand registrations and the last
 * thousand cancellations, which Eureka's dashboard also shows, with the last thousand edits, status changes
 * and switches of self-preservation.
 */
@Injectable()
export class EventHistory {
  private readonly changes: EventRow[] = [];

  constructor(
    private readonly clock: Clock,
    private readonly recent: RecentActivity,
    view: RegistryView,
    log: EventLog,
  ) {
    view.changes.subscribe((change) => this.follow(change));
    log.preservationChanges.subscribe((text) => this.note({ text }));
  }

  /**
   * Returns one page of the events that match the search, newest first. If `group` is given, such as
   * `cancelled`, only events of that kind are returned.
   */
  find(group: EventGroup | undefined, search: string, page: number): Page<EventRow> {
    const { registrations, cancellations } = this.recent;
    const terms = Term.parse(search);
    const rows = [...cancellations.map(rowOf), ...this.changes.toReversed(), ...registrations.map(rowOf)]
      .filter((row) => group === undefined || row.group === group)
      .filter(({ app, id, text }) =>
        terms.every((term) => term.isIn(app) || term.isIn(id) || term.isIn(text)),
      )
      .sort((a, b) => b.at - a.at);
    return pageOf(rows, page, EVENTS_PER_PAGE);
  }

  private follow(change: Change): void {
    const { record, before, after } = change;
    const kind = before && after && eventKindOf(change);
    if (!kind || (!isOperatorsEdit(kind) && before.status === after.status)) return;
    const text = eventText(kind === 'registered' ? 'status-changed' : kind, change);
    this.note({ app: record.app, id: record.id, text });
  }

  private note(event: Pick<EventRow, 'app' | 'id' | 'text'>): void {
    this.changes.push({ ...event, at: this.clock.wallMs(), group: 'changed' });
    if (this.changes.length > KEPT) this.changes.shift();
  }
}

function rowOf({ at, app, id, kind }: Activity): EventRow {
  return { at, app, id, group: kind === 'registered' ? kind : 'cancelled', text: ACTIVITY_TEXT[kind] };
}
