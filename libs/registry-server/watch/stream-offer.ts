import { Injectable } from '@nestjs/common';
import { NOT_POLLING_HEADER, WATCH_OFFER_HEADER, WATCH_VERSION } from '#protocol';
import type { RequestContext } from '../http/request-context.js';
import { RegistryViews } from '../regions/registry-views.js';
import { mayRouteCalls, PollTracker } from '../cluster/shared/poll-tracker.js';

/** Advertises the stream on lists and registrations, and notes who goes on polling. */
@Injectable()
export class StreamOffer {
  constructor(
    private readonly views: RegistryViews,
    private readonly pollTracker: PollTracker,
  ) {}

  /** The stream holds this region alone, so it is not offered where the plain list has others merged in. */
  advertise({ response }: RequestContext): boolean {
    const isOffered = !this.views.fallsBack;
    if (isOffered) response.setHeader(WATCH_OFFER_HEADER, WATCH_VERSION);
    return isOffered;
  }

  noteFetch(context: RequestContext): void {
    const { route, headers, replication } = context;
    if (replication) return;
    const isOffered = this.advertise(context);
    const isPeersCopy = route?.path === 'apps' && headers['discoveryidentity-name'] === 'DefaultServer';
    const willStream = isOffered && headers[NOT_POLLING_HEADER] !== undefined;
    if (!isPeersCopy && !willStream && mayRouteCalls(headers['user-agent'])) this.pollTracker.notePoll();
  }
}
