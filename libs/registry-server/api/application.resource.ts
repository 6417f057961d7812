import { decodeRegistration } from '#protocol';
import type { Built } from '../cache/response-cache.js';
import type { Call } from '../http/call.js';
import { requestDocument } from '../http/negotiation.js';
import { NO_CONTENT, NOT_FOUND, type Reply } from '../http/reply.js';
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
    this.core.registry.register(decodeRegistration(text, format, context), call.source);
    return NO_CONTENT;
  }
}
