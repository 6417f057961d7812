import type { Built } from '../cache/documents.js';
import type { Call } from '../http/call.js';
import { NOT_FOUND, type Reply } from '../http/reply.js';
import { Resource, Route } from '../http/route.js';
import { Lists } from './lists.js';

@Resource()
export class VipResource {
  constructor(private readonly lists: Lists) {}

  @Route('GET', 'vips/:vip', { access: 'read' })
  plain(call: Call): Built<Reply> {
    return this.find(call, false);
  }

  @Route('GET', 'svips/:vip', { access: 'read' })
  secure(call: Call): Built<Reply> {
    return this.find(call, true);
  }

  private find(call: Call, secure: boolean): Built<Reply> {
    const vip = call.param('vip');
    return this.lists.reply(call, undefined, NOT_FOUND, (documents, style) =>
      documents.vip(vip, secure, style),
    );
  }
}
