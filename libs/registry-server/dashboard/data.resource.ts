import { Controller, Delete, Get, Put, Res } from '@nestjs/common';
import { INSTANCE_STATUSES } from '#protocol';
import { jsonReply, NO_CONTENT, HttpError, type Reply } from '../http/reply.js';
import type { RequestContext, WithContext } from '../http/request-context.js';
import { Requires } from '../http/route.decorators.js';
import type { Source } from '../registry/change-log.js';
import { RegistryRoutes } from '../security/registry-routes.decorator.js';
import { EventHistory } from './event-history.js';
import { FleetSearch } from './fleet-search.js';
import { InstanceActions } from './instance-actions.js';
import { NodeFacts } from './node-facts.js';
import { OverviewSource } from './overview-source.js';
import { requireSameOrigin } from './same-origin.js';

const MAX_SEARCH_CHARS = 300;

/**
 * The JSON routes through which the dashboard's script reads the registry and takes instances out of service.
 * An instance's id is passed in the query, because it may contain a slash and many proxies refuse an encoded
 * slash in a path.
 */
@RegistryRoutes()
@Controller('eureka/muster/dashboard')
export class DataResource {
  constructor(
    private readonly source: OverviewSource,
    private readonly facts: NodeFacts,
    private readonly search: FleetSearch,
    private readonly history: EventHistory,
    private readonly actions: InstanceActions,
  ) {}

  @Get('overview')
  @Requires('read')
  overview(@Res() { context }: WithContext): Reply {
    return jsonReply(this.source.overview(context.rights.name));
  }

  @Get('node')
  @Requires('read')
  node(@Res() _response: WithContext): Reply {
    return jsonReply(this.facts.list());
  }

  @Get('fleet')
  @Requires('read')
  async fleet(@Res() { context }: WithContext): Promise<Reply> {
    const query = {
      search: searchOf(context),
      status: choice(context, 'status', [...INSTANCE_STATUSES, 'silent'] as const),
      app: context.query.get('app')?.toUpperCase() || undefined,
      page: pageNumber(context, 'page'),
      appPage: pageNumber(context, 'appPage'),
    };
    return jsonReply(await this.search.find(query, context.rights, () => context.request.socket.destroyed));
  }

  /**
   * Answers with one instance's details. An instance that is no longer registered gives `null` instead of a
   * 404, since it is normal for an instance to leave while the page is showing it.
   */
  @Get('instance')
  @Requires('read')
  instance(@Res() { context: { query, rights } }: WithContext): Reply {
    return jsonReply(this.search.detail(query.get('app') ?? '', query.get('id') ?? '', rights) ?? null);
  }

  @Get('events')
  @Requires('read')
  events(@Res() { context }: WithContext): Reply {
    const group = choice(context, 'group', ['registered', 'cancelled', 'changed'] as const);
    return jsonReply(this.history.find(group, searchOf(context), pageNumber(context, 'page')));
  }

  @Put('out-of-service/:app')
  @Requires('operate')
  async takeOut(@Res() { context }: WithContext): Promise<Reply> {
    requireSameOrigin(context.headers);
    await this.actions.takeOut(context.app, context.query.get('id') ?? '', sourceOf(context));
    return NO_CONTENT;
  }

  @Delete('out-of-service/:app')
  @Requires('operate')
  async putBack(@Res() { context }: WithContext): Promise<Reply> {
    requireSameOrigin(context.headers);
    await this.actions.putBack(context.app, context.query.get('id') ?? '', sourceOf(context));
    return NO_CONTENT;
  }
}

function sourceOf({ actor }: RequestContext): Source {
  return { origin: 'local', actor: `${actor} in the dashboard` };
}

function searchOf({ query }: RequestContext): string {
  const search = query.get('q') ?? '';
  if (search.length > MAX_SEARCH_CHARS) throw new HttpError(400, `q may have ${MAX_SEARCH_CHARS} characters`);
  return search;
}

function pageNumber({ query }: RequestContext, name: string): number {
  const text = query.get(name) || '0';
  if (!/^\d{1,9}$/.test(text)) throw new HttpError(400, `${name} must be a whole number`);
  return Number(text);
}

function choice<Choice extends string>(
  { query }: RequestContext,
  name: string,
  choices: readonly Choice[],
): Choice | undefined {
  const text = query.get(name);
  const chosen = choices.find((each) => each === text);
  if (text && !chosen) throw new HttpError(400, `${name} must be one of ${choices.join(', ')}`);
  return chosen;
}
