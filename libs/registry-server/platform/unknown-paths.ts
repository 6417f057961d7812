import { Injectable } from '@nestjs/common';
import { sendError } from '../http/http-error.filter.js';
import { isDecodable } from '../http/paths.js';
import { NOT_FOUND, type Reply, textReply } from '../http/reply.js';
import type { RequestContext } from '../http/request-context.js';
import { RouteTable } from '../http/route-table.js';
import { AccessPolicy } from '../security/access-policy.js';

const METHODS = ['GET', 'POST', 'PUT', 'DELETE'];

/** Answers the requests below `/eureka` that no route takes. Nest's own 404 has a body, which Eureka's never has. */
@Injectable()
export class UnknownPaths {
  constructor(
    private readonly routes: RouteTable,
    private readonly access: AccessPolicy,
  ) {}

  answer(context: RequestContext): void {
    try {
      // As in Spring, a sender who has not logged in gets 401, and so does not learn which paths exist.
      this.access.check(context);
      context.send(this.replyTo(context));
    } catch (error) {
      sendError(context, error);
    }
  }

  private replyTo({ route, rawPath, segments }: RequestContext): Reply {
    if (!isDecodable(rawPath)) return textReply(400, 'The path is not percent-encoded UTF-8');
    const allowed = METHODS.filter((method) => this.routes.find(method, segments));
    const isWrongMethod = allowed.length > 0 && !route;
    return isWrongMethod ? { status: 405, headers: { allow: allowed.join(', ') } } : NOT_FOUND;
  }
}
