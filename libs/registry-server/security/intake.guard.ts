import { type CanActivate, type ExecutionContext, Injectable } from '@nestjs/common';
import { BodyReader, hasBody } from '../http/body-reader.js';
import { sendError } from '../http/http-error.filter.js';
import { atEndOfTurn } from '../http/reply.js';
import { contextOf, type RequestContext } from '../http/request-context.js';
import { LimitSettings } from '../settings/limit-settings.js';
import { AccessPolicy } from './access-policy.js';

/**
 * Takes a request in, once: it checks the sender's login, and then reads the body. In that order, a sender who lacks
 * the route's role cannot make the registry hold a body in memory.
 */
@Injectable()
export class Intake {
  private readonly bodies = new BodyReader();

  constructor(
    private readonly access: AccessPolicy,
    private readonly limits: LimitSettings,
  ) {}

  /** Refuses a request by throwing or rejecting. It returns a promise only if there is a body to wait for. */
  take(context: RequestContext): Promise<true> | true {
    if (context.isTakenIn) return true;
    this.access.check(context);
    context.isTakenIn = true;
    return hasBody(context.request) ? this.readBody(context) : true;
  }

  /**
   * Takes in a request that has a body before the app that embeds the registry can parse it, since the limits and
   * formats of that app's parsers are not Eureka's. It calls `next` unless it has refused and answered the request.
   */
  async takeBeforeParsers(context: RequestContext, next: () => void): Promise<void> {
    try {
      await this.take(context);
    } catch (error) {
      return sendError(context, error);
    }
    next();
  }

  private async readBody(context: RequestContext): Promise<true> {
    const { request, route } = context;
    const limit = route?.access === 'peer' ? this.limits.maxBatchBytes : this.limits.maxBodyBytes;
    // Only the body of a POST may be compressed. Some clients send a body with a heartbeat, and its encoding must not
    // matter there.
    const reading =
      route?.method === 'POST' ? this.bodies.read(request, limit) : this.bodies.receive(request, limit);
    context.body = await reading;
    await new Promise<void>(atEndOfTurn);
    return true;
  }
}

/** Lets no request reach a handler before `Intake` has checked its login and read its body. */
@Injectable()
export class IntakeGuard implements CanActivate {
  constructor(private readonly intake: Intake) {}

  canActivate(execution: ExecutionContext): Promise<boolean> | boolean {
    return this.intake.take(contextOf(execution)!);
  }
}
