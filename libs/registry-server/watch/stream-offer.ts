import { Injectable } from '@nestjs/common';
import { NOT_POLLING_HEADER, WATCH_OFFER_HEADER, WATCH_VERSION } from '#protocol';
import type { Call } from '../http/call.js';
import { RequestFilters } from '../http/request-filters.js';
import { RegistryViews } from '../regions/registry-views.js';
import { mayRouteCalls, PollLedger } from '../cluster/shared/poll-ledger.js';

const LISTS = new Set(['apps', 'apps/delta', 'apps/:app', 'vips/:vip', 'svips/:vip']);

/** Advertises the stream on lists and registrations, and notes who goes on polling. */
@Injectable()
export class StreamOffer {
  constructor(
    filters: RequestFilters,
    private readonly views: RegistryViews,
    private readonly ledger: PollLedger,
  ) {
    filters.add('observe', (call) => void this.observe(call));
  }

  /** The stream holds this region alone, so it is not offered where the plain list has others merged in. */
  advertise({ response }: Call): boolean {
    const isOffered = !this.views.fallsBack;
    if (isOffered) response.setHeader(WATCH_OFFER_HEADER, WATCH_VERSION);
    return isOffered;
  }

  private observe(call: Call): void {
    const { route, headers, replication } = call;
    if (!route || !LISTS.has(route.path) || replication) return;
    const isOffered = this.advertise(call);
    const isPeersCopy = route.path === 'apps' && headers['discoveryidentity-name'] === 'DefaultServer';
    const willStream = isOffered && headers[NOT_POLLING_HEADER] !== undefined;
    if (route.method === 'GET' && !isPeersCopy && !willStream && mayRouteCalls(headers['user-agent']))
      this.ledger.notePoll();
  }
}
