import { Controller, Get, Res } from '@nestjs/common';
import { INSTANCE_STATUSES } from '#protocol';
import { jsonReply, HttpError, type Reply } from '../http/reply.js';
import type { RequestContext, WithContext } from '../http/request-context.js';
import { Requires } from '../http/route.decorators.js';
import { RegistryRoutes } from '../security/registry-routes.decorator.js';
import { EventHistory } from './event-history.js';
import { type Filter, FleetSearch } from './fleet-search.js';
import { InstanceViews } from './instance-views.js';
import { NodeFacts } from './node-facts.js';
import { OverviewSource } from './overview-source.js';
import { ServicePlans } from './service-plans.js';
import { SERVICE_ACTIONS } from './service-steps.js';

const MAX_SEARCH_CHARS = 300;

/**
 * The JSON routes through which the dashboard's script reads the registry. An instance's id is passed in the query,
 * because it may contain a slash and many proxies refuse an encoded slash in a path.
 */
@RegistryRoutes()
@Controller('eureka/muster/dashboard')
export class DataResource {
  constructor(
    private readonly source: OverviewSource,
    private readonly facts: NodeFacts,
    private readonly search: FleetSearch,
    private readonly history: EventHistory,
    private readonly instances: InstanceViews,
    private readonly plans: ServicePlans,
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
    const pages = { page: pageNumber(context, 'page'), appPage: pageNumber(context, 'appPage') };
    return jsonReply(
      await this.search.find({ ...filterOf(context), ...pages }, context.rights, hasGone(context)),
    );
  }

  /**
   * Answers with one instance's details. An instance that is no longer registered gives `null` instead of a
   * 404, since it is normal for an instance to leave while the page is showing it.
   */
  @Get('instance')
  @Requires('read')
  instance(@Res() { context: { query, rights } }: WithContext): Reply {
    const app = query.get('app')?.toUpperCase() ?? '';
    return jsonReply(this.instances.detail(app, query.get('id') ?? '', rights) ?? null);
  }

  @Get('events')
  @Requires('read')
  events(@Res() { context }: WithContext): Reply {
    const group = choice(context, 'group', ['registered', 'cancelled', 'changed'] as const);
    return jsonReply(this.history.find(group, searchOf(context), pageNumber(context, 'page')));
  }

  /** Describes what an action would do to the instances that a filter finds, or to the one that `id` names. */
  @Get('plan')
  @Requires('read')
  async plan(@Res() { context }: WithContext): Promise<Reply> {
    const { query, rights } = context;
    const action = choice(context, 'action', SERVICE_ACTIONS);
    if (!action) throw new HttpError(400, `action must be one of ${SERVICE_ACTIONS.join(', ')}`);
    const filter = filterOf(context);
    const id = query.get('id');
    const names = id ? [{ app: filter.app ?? '', id }] : await this.search.select(filter, hasGone(context));
    return jsonReply(await this.plans.plan(action, names, rights));
  }
}

function hasGone({ request }: RequestContext): () => boolean {
  return () => request.socket.destroyed;
}

function filterOf(context: RequestContext): Filter {
  return {
    search: searchOf(context),
    status: choice(context, 'status', [...INSTANCE_STATUSES, 'silent'] as const),
    app: context.query.get('app')?.toUpperCase() || undefined,
  };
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
