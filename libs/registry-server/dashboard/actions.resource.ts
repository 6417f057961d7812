import { Controller, Delete, Put, Res } from '@nestjs/common';
import { decodeSplit, isFields, parseJson } from '#protocol';
import { requestDocument } from '../http/negotiation.js';
import { HttpError, jsonReply, NO_CONTENT, type Reply } from '../http/reply.js';
import type { RequestContext, WithContext } from '../http/request-context.js';
import { Requires } from '../http/route.decorators.js';
import type { Source } from '../registry/change-log.js';
import { RegistryRoutes } from '../security/registry-routes.decorator.js';
import { FALLOUTS } from './fallout.js';
import { OperatorActions, type Target } from './operator-actions.js';
import { requireSameOrigin } from './same-origin.js';
import { SERVICE_STEPS } from './service-steps.js';
import type { Fallout } from './views.js';

/** The most instances in one request. They are changed without a pause, so the page sends a longer list in parts. */
const MAX_TARGETS = 200;

/**
 * The routes through which the dashboard's script changes the registry. Each names one application in its path, which
 * is how a login that is limited to some applications is kept from the others.
 */
@RegistryRoutes()
@Controller('eureka/muster/dashboard')
@Requires('operate')
export class ActionsResource {
  constructor(private readonly actions: OperatorActions) {}

  @Put('out-of-service/:app')
  async takeOut(@Res() { context }: WithContext): Promise<Reply> {
    await this.actions.applyToOne('take-out', context.app, idOf(context), checkedSource(context));
    return NO_CONTENT;
  }

  @Delete('out-of-service/:app')
  async putBack(@Res() { context }: WithContext): Promise<Reply> {
    await this.actions.applyToOne('put-back', context.app, idOf(context), checkedSource(context));
    return NO_CONTENT;
  }

  @Put('service/:app')
  async changeService(@Res() { context }: WithContext): Promise<Reply> {
    const source = checkedSource(context);
    const { targets, warned } = fieldsOf(context);
    if (!Array.isArray(targets) || targets.length > MAX_TARGETS)
      throw new HttpError(400, `targets must be a list of at most ${MAX_TARGETS} instances`);
    return jsonReply(await this.actions.apply(context.app, targets.map(targetOf), warningOf(warned), source));
  }

  @Put('metadata/:app')
  async editMetadata(@Res() { context }: WithContext): Promise<Reply> {
    const source = checkedSource(context);
    const { key, value, seen, warned } = fieldsOf(context);
    if (typeof key !== 'string' || typeof value !== 'string')
      throw new HttpError(400, 'key and value must both be text');
    if (seen !== undefined && typeof seen !== 'string') throw new HttpError(400, 'seen must be text');
    const edit = { key, value, seen, warned: warningOf(warned) };
    await this.actions.editMetadata(context.app, idOf(context), edit, source);
    return NO_CONTENT;
  }

  @Put('split/:app')
  async setSplit(@Res() { context }: WithContext): Promise<Reply> {
    const source = checkedSource(context);
    const split = decodeSplit(requestDocument(context).text);
    await this.actions.setSplit(context.app, split, numberOf(context, 'seen'), source);
    return NO_CONTENT;
  }

  @Delete('split/:app')
  async clearSplit(@Res() { context }: WithContext): Promise<Reply> {
    const source = checkedSource(context);
    const held = numberOf(context, 'held') ?? 0;
    await this.actions.clearSplit(context.app, numberOf(context, 'seen'), held, source);
    return NO_CONTENT;
  }
}

/** Returns the author of a change. Throws a 403 error unless the dashboard's own page sent the request. */
function checkedSource({ headers, actor }: RequestContext): Source {
  requireSameOrigin(headers);
  return { origin: 'local', actor: `${actor} in the dashboard` };
}

function idOf({ query }: RequestContext): string {
  return query.get('id') ?? '';
}

function numberOf({ query }: RequestContext, name: string): number | undefined {
  const text = query.get(name);
  if (text && !/^\d{1,16}$/.test(text)) throw new HttpError(400, `${name} must be a whole number`);
  return text ? Number(text) : undefined;
}

function targetOf(given: unknown): Target {
  if (isFields(given) && typeof given.id === 'string') {
    const step = SERVICE_STEPS.find((each) => each === given.step);
    if (step) return { id: given.id, step };
  }
  throw new HttpError(400, `A target needs an id, and one of the steps ${SERVICE_STEPS.join(', ')}`);
}

function warningOf(given: unknown): Fallout | undefined {
  const fallout = FALLOUTS.find((each) => each === given);
  if (given !== undefined && !fallout) throw new HttpError(400, `warned must be ${FALLOUTS.join(' or ')}`);
  return fallout;
}

function fieldsOf(context: RequestContext): Readonly<Record<string, unknown>> {
  const body = parseJson(requestDocument(context).text);
  if (!isFields(body)) throw new HttpError(400, 'The body must be a JSON object');
  return body;
}
