import { Controller, Delete, Put, Res } from '@nestjs/common';
import { decodeSplit, isFields, parseJson } from '#protocol';
import { requestDocument } from '../http/negotiation.js';
import { HttpError, jsonReply, NO_CONTENT, type Reply } from '../http/reply.js';
import type { RequestContext, WithContext } from '../http/request-context.js';
import { Requires } from '../http/route.decorators.js';
import type { Source } from '../registry/change-log.js';
import { RegistryRoutes } from '../security/registry-routes.decorator.js';
import { OperatorActions } from './operator-actions.js';
import { requireSameOrigin } from './same-origin.js';
import { SERVICE_ACTIONS } from './service-steps.js';

/** The most instances in one request. They are changed without a pause, so the page sends a longer list in parts. */
const MAX_IDS = 200;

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
    const { action: given, ids } = fieldsOf(context);
    const action = SERVICE_ACTIONS.find((each) => each === given);
    if (!action) throw new HttpError(400, `action must be one of ${SERVICE_ACTIONS.join(', ')}`);
    if (!Array.isArray(ids) || ids.length > MAX_IDS || !ids.every((id) => typeof id === 'string'))
      throw new HttpError(400, `ids must be a list of at most ${MAX_IDS} instance ids`);
    return jsonReply(await this.actions.apply(action, context.app, ids, source));
  }

  @Put('metadata/:app')
  async editMetadata(@Res() { context }: WithContext): Promise<Reply> {
    const source = checkedSource(context);
    const { key, value } = fieldsOf(context);
    if (typeof key !== 'string' || typeof value !== 'string')
      throw new HttpError(400, 'key and value must both be text');
    await this.actions.editMetadata(context.app, idOf(context), [key, value], source);
    return NO_CONTENT;
  }

  @Put('split/:app')
  async setSplit(@Res() { context }: WithContext): Promise<Reply> {
    const source = checkedSource(context);
    await this.actions.changeSplit(context.app, decodeSplit(requestDocument(context).text), source);
    return NO_CONTENT;
  }

  @Delete('split/:app')
  async clearSplit(@Res() { context }: WithContext): Promise<Reply> {
    await this.actions.changeSplit(context.app, undefined, checkedSource(context));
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

function fieldsOf(context: RequestContext): Readonly<Record<string, unknown>> {
  const body = parseJson(requestDocument(context).text);
  if (!isFields(body)) throw new HttpError(400, 'The body must be a JSON object');
  return body;
}
