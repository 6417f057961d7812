import type { Call } from '../http/call.js';
import { NOT_FOUND, type Reply } from '../http/reply.js';
import { RequestFilters } from '../http/request-filters.js';
import { Resource, Route } from '../http/route.js';
import { Router } from '../http/router.js';
import { HttpSettings } from '../settings/http-settings.js';
import { Assets } from './assets.js';
import { DashboardSettings } from './dashboard-settings.js';
import { pageReply } from './page.js';

@Resource()
export class PageResource {
  private readonly assets = new Assets();

  constructor(
    private readonly http: HttpSettings,
    { enabled, path }: DashboardSettings,
    router: Router,
    filters: RequestFilters,
  ) {
    if (enabled) {
      router.alias(path, 'muster/dashboard');
      router.alias(`${path}/lastn`, 'muster/dashboard/lastn');
    } else {
      filters.add('limit', ({ route }) =>
        route?.path.startsWith('muster/dashboard') ? NOT_FOUND : undefined,
      );
    }
  }

  @Route('GET', 'muster/dashboard', { access: 'read' })
  page(call: Call): Reply {
    return pageReply(call, this.http.contextPath, 'fleet');
  }

  @Route('GET', 'muster/dashboard/lastn', { access: 'read' })
  lastN(call: Call): Reply {
    return pageReply(call, this.http.contextPath, 'events');
  }

  @Route('GET', 'muster/dashboard/assets/:name', { access: 'read' })
  asset(call: Call): Promise<Reply> {
    return this.assets.reply(call.param('name'), call.headers['if-none-match']);
  }
}
