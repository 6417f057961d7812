import type { Built } from '../cache/documents.js';
import type { Call } from '../http/call.js';
import { acceptsGzip } from '../http/negotiation.js';
import { FORBIDDEN, type Reply } from '../http/reply.js';
import { Resource, Route } from '../http/route.js';
import { Lists } from './lists.js';

@Resource()
export class ApplicationsResource {
  constructor(private readonly lists: Lists) {}

  @Route('GET', 'apps', { access: 'read' })
  all(call: Call): Built<Reply> {
    const gzip = acceptsGzip(call.headers);
    return this.lists.reply(call, regionsOf(call), FORBIDDEN, (documents, style) =>
      documents.all(style, gzip),
    );
  }

  @Route('GET', 'apps/delta', { access: 'read' })
  delta(call: Call): Built<Reply> {
    const gzip = acceptsGzip(call.headers);
    return this.lists.reply(call, regionsOf(call), FORBIDDEN, (documents, style) =>
      documents.delta(style, gzip),
    );
  }
}

function regionsOf(call: Call): string | undefined {
  return call.query.get('regions') || undefined;
}
