import { type CanActivate, type ExecutionContext, Injectable } from '@nestjs/common';
import { LimitSettings } from '../settings/limit-settings.js';
import { BodyReader, hasBody } from './body-reader.js';
import { revealBody } from './hidden-body.js';
import { atEndOfTurn } from './reply.js';
import { contextOf, type RequestContext } from './request-context.js';

/**
 * Reads the request's body into its `RequestContext`, and refuses one that is too large or broken. This is a guard so
 * that it can come after the check of the login: a sender without the route's role cannot make the registry hold a body
 * in memory.
 */
@Injectable()
export class BodyGuard implements CanActivate {
  constructor(
    private readonly reader: BodyReader,
    private readonly limits: LimitSettings,
  ) {}

  canActivate(execution: ExecutionContext): boolean | Promise<boolean> {
    const context = contextOf(execution)!;
    revealBody(context.request);
    return hasBody(context.request) ? this.read(context) : true;
  }

  private async read(context: RequestContext): Promise<boolean> {
    const { request, route } = context;
    const limit = route?.access === 'peer' ? this.limits.maxBatchBytes : this.limits.maxBodyBytes;
    // Only POST routes use a body. Some clients send one with a heartbeat, and its encoding must not matter there.
    const reading =
      route?.method === 'POST' ? this.reader.read(request, limit) : this.reader.receive(request, limit);
    context.body = await reading;
    await new Promise<void>(atEndOfTurn);
    return true;
  }
}
