import { type ArgumentsHost, Catch, type ExceptionFilter, HttpException, Logger } from '@nestjs/common';
import { messageOf } from '#common';
import { encodeParseError, InvalidDocumentError, printable, UnparsableError } from '#protocol';
import { RegistryFullError } from '../registry/registry-full.error.js';
import { CONTENT_TYPES } from './negotiation.js';
import { takeResponse } from './node-response.js';
import { HttpError, NOT_FOUND, type Reply, textReply, writeReply } from './reply.js';
import { contextOf, type RequestContext } from './request-context.js';
import { WrongRouteError } from './route.guard.js';

/**
 * Answers the errors of the registry's guards as Eureka does. Nest would put a body into a 404, and a Java client that
 * finds one there does not register again.
 */
@Catch(HttpError, WrongRouteError)
export class HttpErrorFilter implements ExceptionFilter {
  catch(error: unknown, host: ArgumentsHost): void {
    // Express can go on to its next matching route. Fastify has no `next`, since it chooses only one route.
    const next = error instanceof WrongRouteError && host.switchToHttp().getNext<(() => void) | undefined>();
    if (next) return next();
    const response = takeResponse(host);
    if (error instanceof WrongRouteError) writeReply(response, NOT_FOUND);
    else sendError(contextOf(host)!, error);
  }
}

/** Answers with the status that fits `error`. An error of an unexpected type is logged, and gets 500. */
export function sendError(context: RequestContext, error: unknown): void {
  const { request, response, route } = context;
  const reply = replyTo(context, error);
  if (reply) return context.send(reply);
  new Logger('RegistryServer').error(
    `${request.method} ${route?.path} failed: ${printable(messageOf(error))}`,
    error instanceof Error ? error.stack : undefined,
  );
  if (response.headersSent) response.destroy();
  else context.send({ status: 500 });
}

function replyTo(context: RequestContext, error: unknown): Reply | undefined {
  if (error instanceof UnparsableError) {
    const format = context.headers['content-type']?.toLowerCase().includes('json') ? 'json' : 'xml';
    const body = encodeParseError(format, error.message);
    return { status: 400, headers: { 'content-type': CONTENT_TYPES[format] }, body };
  }
  if (error instanceof InvalidDocumentError) return textReply(400, error.message);
  if (error instanceof RegistryFullError) return textReply(429, error.message);
  if (error instanceof HttpException) return { status: error.getStatus() };
  if (!(error instanceof HttpError)) return undefined;
  const { status, message, headers } = error;
  if (!message) return { status, headers };
  // A 403 or 404 never has a body, because Java clients fail on one, so its cause goes into a header.
  const bodiless = status === 403 || status === 404;
  return bodiless ? { status, headers: { 'x-muster-cause': message } } : textReply(status, message, headers);
}
