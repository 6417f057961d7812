import { type CallHandler, type ExecutionContext, Injectable, type NestInterceptor } from '@nestjs/common';
import { catchError, map, type Observable, of } from 'rxjs';
import { sendError } from './http-error.filter.js';
import { takeResponse } from './node-response.js';
import type { Reply } from './reply.js';
import { contextOf } from './request-context.js';

/** Sends a handler's `Reply` or error at once, before a host app's global interceptors could rewrite either. */
@Injectable()
export class ReplyInterceptor implements NestInterceptor<Reply, void> {
  intercept(execution: ExecutionContext, next: CallHandler<Reply>): Observable<void> {
    const context = contextOf(execution)!;
    takeResponse(execution);
    return next.handle().pipe(
      map((reply) => context.send(reply)),
      catchError((error: unknown) => of(sendError(context, error))),
    );
  }
}
