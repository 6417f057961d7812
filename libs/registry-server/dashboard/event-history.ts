import { Injectable } from '@nestjs/common';
import { Clock } from '#common';
import { printable } from '#protocol';
import { eventText, isOperatorsEdit } from '../monitoring/event-text.js';
import { EventLog } from '../monitoring/event-log.js';
import { Chronicle } from '../registry/chronicle.js';
import type { Happening } from '../registry/happenings.js';
import { type Activity, LatestItems, RecentActivity } from '../registry/recent-activity.js';
import { pageOf, Term } from './search-terms.js';
import type { EventGroup, EventRow, Page } from './views.js';

const EVENTS_PER_PAGE = 50;
const ACTIVITY_TEXT: Record<Activity['kind'], string> = {
  registered: 'registered',
  cancelled: 'was cancelled',
  expired: 'was evicted: its lease ran out',
};

/**
 * Supplies the dashboard's list of recent events. It combines the last thousand registrations and the last
 * thousand cancellations, which Eureka's dashboard also shows, with the last thousand edits, the last thousand
 * splits and the last thousand other changes. Each has its own list, so that a flood of one cannot push out the rest.
 */
@Injectable()
export class EventHistory {
  private readonly edits = new LatestItems<EventRow>();
  private readonly splits = new LatestItems<EventRow>();
  private readonly statuses = new LatestItems<EventRow>();

  constructor(
    clock: Clock,
    private readonly recent: RecentActivity,
    chronicle: Chronicle,
    log: EventLog,
  ) {
    chronicle.happenings.subscribe((happening) => this.follow(happening));
    log.notices.subscribe((text, app) =>
      this.statuses.add({ at: clock.wallMs(), app, group: 'changed', text }),
    );
  }

  /**
   * Returns one page of the events that match the search, newest first. If `group` is given, such as
   * `cancelled`, only events of that kind are returned.
   */
  find(group: EventGroup | undefined, search: string, page: number): Page<EventRow> {
    const { registrations, cancellations } = this.recent;
    const terms = Term.parse(search);
    const changes = [this.statuses, this.splits, this.edits].flatMap((list) => list.newestFirst());
    const rows = withoutRepeats([...cancellations.map(rowOf), ...changes, ...registrations.map(rowOf)])
      .filter((row) => group === undefined || row.group === group)
      .filter(({ app, id, text }) =>
        terms.every((term) => term.isIn(app) || term.isIn(id) || term.isIn(text)),
      )
      .sort((a, b) => b.at - a.at);
    return pageOf(rows, page, EVENTS_PER_PAGE);
  }

  private follow(happening: Happening): void {
    const { kind, at, change } = happening;
    if (kind === 'registered' || kind === 'cancelled' || kind === 'expired') return;
    const list = kind === 'split' ? this.splits : isOperatorsEdit(kind) ? this.edits : this.statuses;
    const id = kind === 'split' ? undefined : change.record.id;
    list.add({ at, app: change.record.app, id, group: 'changed', text: printable(eventText(happening)) });
  }
}

function rowOf({ at, app, id, kind, by }: Activity): EventRow {
  const text = by === undefined ? ACTIVITY_TEXT[kind] : `${ACTIVITY_TEXT[kind]} by ${printable(by)}`;
  return { at, app, id, group: kind === 'registered' ? kind : 'cancelled', text };
}

/** A node that has evicted and forgotten an instance learns of its old writes again when the instance comes back. */
function withoutRepeats(rows: readonly EventRow[]): EventRow[] {
  return [...new Map(rows.map((row) => [JSON.stringify(row), row])).values()];
}
