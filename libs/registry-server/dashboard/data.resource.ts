import { INSTANCE_STATUSES } from '#protocol';
import type { Call } from '../http/call.js';
import { jsonReply, NO_CONTENT, Refusal, type Reply } from '../http/reply.js';
import { Resource, Route } from '../http/route.js';
import { Durability } from '../registry/durability.js';
import type { Source } from '../registry/change-log.js';
import { RegistryCore } from '../registry/registry-core.js';
import { EventHistory } from './event-history.js';
import { FleetSearch } from './fleet-search.js';
import { instanceDetail } from './instance-views.js';
import { OverviewSource } from './overview-source.js';
import { requireSameOrigin } from './same-origin.js';

const MAX_SEARCH_CHARS = 300;

/** What the page reads and does. Ids travel in the query, since many proxies refuse an encoded slash in a path. */
@Resource()
export class DataResource {
  constructor(
    private readonly core: RegistryCore,
    private readonly source: OverviewSource,
    private readonly search: FleetSearch,
    private readonly history: EventHistory,
    private readonly durability: Durability,
  ) {}

  @Route('GET', 'muster/dashboard/overview', { access: 'read' })
  overview(call: Call): Reply {
    return jsonReply(this.source.overview(call.rights.name));
  }

  @Route('GET', 'muster/dashboard/node', { access: 'read' })
  node(): Reply {
    return jsonReply(this.source.nodeFacts());
  }

  @Route('GET', 'muster/dashboard/fleet', { access: 'read' })
  async fleet(call: Call): Promise<Reply> {
    const query = {
      search: searchOf(call),
      status: choice(call, 'status', [...INSTANCE_STATUSES, 'silent'] as const),
      app: call.query.get('app')?.toUpperCase() || undefined,
      page: pageNumber(call, 'page'),
      appPage: pageNumber(call, 'appPage'),
    };
    return jsonReply(await this.search.find(query, call.rights, () => call.request.socket.destroyed));
  }

  /** `null` for an instance that has left, which is no error to a page that was showing it. */
  @Route('GET', 'muster/dashboard/instance', { access: 'read' })
  instance({ query, rights }: Call): Reply {
    const entry = this.core.table.get(query.get('app') ?? '', query.get('id') ?? '');
    return jsonReply(entry ? instanceDetail(entry, this.core.leases, rights) : null);
  }

  @Route('GET', 'muster/dashboard/events', { access: 'read' })
  events(call: Call): Reply {
    const group = choice(call, 'group', ['registered', 'cancelled', 'changed'] as const);
    return jsonReply(this.history.find(group, searchOf(call), pageNumber(call, 'page')));
  }

  @Route('PUT', 'muster/dashboard/out-of-service/:app', { access: 'operate' })
  takeOut(call: Call): Promise<Reply> {
    return this.operate(call, (id, source) =>
      this.core.registry.override(call.app, id, 'OUT_OF_SERVICE', undefined, source),
    );
  }

  @Route('DELETE', 'muster/dashboard/out-of-service/:app', { access: 'operate' })
  putBack(call: Call): Promise<Reply> {
    return this.operate(call, (id, source) =>
      this.core.registry.removeOverride(call.app, id, undefined, undefined, source),
    );
  }

  private async operate(call: Call, apply: (id: string, source: Source) => boolean): Promise<Reply> {
    requireSameOrigin(call.headers);
    const source: Source = { origin: 'local', actor: `${call.actor} in the dashboard` };
    if (!apply(call.query.get('id') ?? '', source))
      throw new Refusal(404, 'The instance is no longer registered');
    await this.durability.settle();
    return NO_CONTENT;
  }
}

function searchOf({ query }: Call): string {
  const search = query.get('q') ?? '';
  if (search.length > MAX_SEARCH_CHARS) throw new Refusal(400, `q may have ${MAX_SEARCH_CHARS} characters`);
  return search;
}

function pageNumber({ query }: Call, name: string): number {
  const text = query.get(name) || '0';
  if (!/^\d{1,9}$/.test(text)) throw new Refusal(400, `${name} must be a whole number`);
  return Number(text);
}

function choice<Choice extends string>(
  { query }: Call,
  name: string,
  choices: readonly Choice[],
): Choice | undefined {
  const text = query.get(name);
  const chosen = choices.find((each) => each === text);
  if (text && !chosen) throw new Refusal(400, `${name} must be one of ${choices.join(', ')}`);
  return chosen;
}
