import { Injectable } from '@nestjs/common';
import { encodeInstance, type Format, type Instance, type Style } from '#protocol';
import type { Built, CachedBody, Documents } from '../cache/document.js';
import type { RequestContext } from '../http/request-context.js';
import { CONTENT_TYPES, listStyle, replyFormat } from '../http/negotiation.js';
import { FORBIDDEN, NOT_FOUND, type Reply } from '../http/reply.js';
import { Readiness } from '../registry/readiness.js';
import { RegistryViews } from '../regions/registry-views.js';
import { StreamOffer } from '../watch/streams.js';

const VARY = 'Accept, Accept-Encoding, X-Eureka-Accept';

type Pick = (documents: Documents, style: Style) => Built<CachedBody> | undefined;

/** Serves the cached lists of instances, for the routes of the whole registry, an application and a VIP. */
@Injectable()
export class Lists {
  constructor(
    private readonly views: RegistryViews,
    private readonly readiness: Readiness,
    private readonly offer: StreamOffer,
  ) {}

  /**
   * Answers with the document that `pick` chooses, or with `missing` if there is none. The answer is 403 while this
   * node is still loading the registry, or has not yet fetched a remote region named in `regions`, so that no client
   * replaces its list with a partial one.
   */
  reply(context: RequestContext, regions: string | undefined, missing: Reply, pick: Pick): Built<Reply> {
    this.offer.noteFetch(context);
    const style = listStyle(context.headers);
    const documents = this.readiness.open ? this.views.documents(regions) : undefined;
    if (!documents) return FORBIDDEN;
    const body = pick(documents, style);
    if (!body) return missing;
    return body instanceof Promise ? body.then((built) => listReply(built, style)) : listReply(body, style);
  }
}

function listReply({ chunks, gzip }: CachedBody, { format }: Style): Reply {
  const headers = { 'content-type': CONTENT_TYPES[format], vary: VARY };
  return { status: 200, headers: gzip ? { ...headers, 'content-encoding': 'gzip' } : headers, body: chunks };
}

export function documentReply(status: number, format: Format, body: string): Reply {
  return { status, headers: { 'content-type': CONTENT_TYPES[format] }, body };
}

export function instanceReply(
  context: RequestContext,
  instance: Instance | undefined,
  status: number = 200,
): Reply {
  const format = replyFormat(context.headers);
  return instance ? documentReply(status, format, encodeInstance(instance, format)) : NOT_FOUND;
}
