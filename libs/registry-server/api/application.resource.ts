import { decodeRegistration, printable } from '#protocol';
import type { Built } from '../cache/documents.js';
import type { Call } from '../http/call.js';
import { requestDocument } from '../http/negotiation.js';
import { NO_CONTENT, NOT_FOUND, type Reply, textReply } from '../http/reply.js';
import { Resource, Route } from '../http/route.js';
import { RegistryCore } from '../registry/registry-core.js';
import { RegistrySettings } from '../settings/registry-settings.js';
import { Lists } from './lists.js';

@Resource()
export class ApplicationResource {
  constructor(
    private readonly core: RegistryCore,
    private readonly lists: Lists,
    private readonly settings: RegistrySettings,
  ) {}

  @Route('GET', 'apps/:app', { access: 'read' })
  get(call: Call): Built<Reply> {
    return this.lists.reply(call, undefined, NOT_FOUND, (documents, style) =>
      documents.application(call.app, style),
    );
  }

  @Route('POST', 'apps/:app', { access: 'register', body: 'document' })
  register(call: Call): Reply {
    const { text, format } = requestDocument(call);
    const context = {
      app: call.app,
      now: this.core.clock.wallMs(),
      requireAmazonId: this.settings.requireAmazonId,
    };
    const instance = decodeRegistration(text, format, context);
    // Callers find a service by its VIP, so whoever could name any VIP could take any service's calls.
    const vips = `${instance.vipAddress ?? ''},${instance.secureVipAddress ?? ''}`.split(',');
    const foreign = vips.map((vip) => vip.trim()).find((vip) => vip && !call.rights.permits('register', vip));
    if (foreign)
      return textReply(
        400,
        `The VIP ${printable(foreign)} is not among the apps that this login may register`,
      );
    this.core.registry.register(instance, call.source, call.rights.permits('operate', call.app));
    return NO_CONTENT;
  }
}
