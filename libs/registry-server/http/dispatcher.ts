import { Injectable, Logger } from '@nestjs/common';
import { messageOf } from '#discovery-client/log';
import { encodeParseError, InvalidDocumentError, printable, UnparsableError } from '#protocol';
import { Readiness } from '../registry/readiness.js';
import { RegistryFullError } from '../registry/instance-table.js';
import { RegistryCore } from '../registry/registry-core.js';
import { LimitSettings } from '../settings/limit-settings.js';
import { BodyReader, hasBody } from './body-reader.js';
import type { Call } from './call.js';
import { atEndOfTurn } from './end-of-turn.js';
import { CONTENT_TYPES } from './negotiation.js';
import { NOT_FOUND, Refusal, type Reply, textReply, writeReply } from './reply.js';
import { RequestFilters } from './request-filters.js';
import { Router } from './router.js';

/** Time enough to read all that arrived while the process stood still, even on a machine that is starved. */
const BACKLOG_MS = 30_000;

/** Takes a call through the filters, its body and its handler, and turns every failure into an answer. */
@Injectable()
export class Dispatcher {
  private readonly logger = new Logger('RegistryServer');
  private readonly bodies = new BodyReader();

  constructor(
    private readonly router: Router,
    private readonly filters: RequestFilters,
    private readonly readiness: Readiness,
    private readonly limits: LimitSettings,
    private readonly core: RegistryCore,
  ) {}

  /**
   * Calls `proceed` unless the call has been refused. Nothing here waits unless it must, since a promise for
   * each heartbeat would show in the benchmark.
   */
  admit(call: Call, proceed: (call: Call) => void, mustDrain: boolean): void {
    try {
      const verdict = this.filters.run(call);
      if (!(verdict instanceof Promise)) return this.afterFilters(call, verdict, proceed, mustDrain);
      verdict
        .then((reply) => this.afterFilters(call, reply, proceed, mustDrain))
        .catch((error: unknown) => this.fail(call, error));
    } catch (error) {
      this.fail(call, error);
    }
  }

  /**
   * Runs the handler of an admitted call. A write that waited out a pause of this process is dropped if its sender
   * has hung up: the sender has gone to another node, and the old write would undo what it has said since.
   */
  readonly answer = (call: Call): void => {
    if (call.route!.method === 'GET' || this.core.running.sincePauseMs > BACKLOG_MS) return this.handle(call);
    // The end of the connection lies behind the request, and Node reads it in the next turn of the event loop.
    setImmediate(() => setImmediate(() => call.request.socket.writable && this.handle(call)));
  };

  private handle(call: Call): void {
    try {
      const reply = call.route!.handle(call);
      if (!(reply instanceof Promise)) return this.send(call, reply);
      reply.then((ready) => this.send(call, ready)).catch((error: unknown) => this.fail(call, error));
    } catch (error) {
      this.fail(call, error);
    }
  }

  private afterFilters(
    call: Call,
    refusal: Reply | undefined,
    proceed: (call: Call) => void,
    mustDrain: boolean,
  ): void {
    const { route, request } = call;
    if (refusal || !route) return this.send(call, refusal ?? this.unrouted(call));
    if (!hasBody(request) || !(route.body || mustDrain)) return proceed(call);
    const limit = route.body === 'batch' ? this.limits.maxBatchBytes : this.limits.maxBodyBytes;
    const reading = route.body ? this.bodies.read(request, limit) : this.bodies.receive(request, limit);
    reading.then(
      (body) => {
        call.body = body;
        atEndOfTurn(() => proceed(call));
      },
      (error: unknown) => this.fail(call, error),
    );
  }

  private unrouted({ segments, rawPath }: Call): Reply {
    const methods = this.router.methodsAt(segments);
    if (methods.length > 0) return { status: 405, headers: { allow: methods.join(', ') } };
    return isDecodable(rawPath) ? NOT_FOUND : textReply(400, 'The path is not percent-encoded UTF-8');
  }

  private send({ response }: Call, reply: Reply): void {
    // A busy keep-alive connection would otherwise hold a closing server open for good.
    if (this.readiness.stopping) response.shouldKeepAlive = false;
    writeReply(response, reply);
  }

  private fail(call: Call, error: unknown): void {
    const reply = refusalFor(call, error);
    if (reply) return this.send(call, reply);
    const stack = error instanceof Error ? error.stack : undefined;
    this.logger.error(
      `${call.request.method} ${call.route?.path} failed: ${printable(messageOf(error))}`,
      stack,
    );
    if (call.response.headersSent) call.response.destroy();
    else this.send(call, { status: 500 });
  }
}

function refusalFor({ headers }: Call, error: unknown): Reply | undefined {
  if (error instanceof UnparsableError) {
    const format = headers['content-type']?.toLowerCase().includes('json') ? 'json' : 'xml';
    const body = encodeParseError(format, error.message);
    return { status: 400, headers: { 'content-type': CONTENT_TYPES[format] }, body };
  }
  if (error instanceof InvalidDocumentError) return textReply(400, error.message);
  if (error instanceof RegistryFullError) return textReply(429, error.message);
  if (!(error instanceof Refusal)) return undefined;
  const { status, message } = error;
  // These two never have a body, on any route.
  const bodiless = status === 403 || status === 404;
  return bodiless ? { status, headers: { 'x-muster-cause': message } } : textReply(status, message);
}

export function isDecodable(text: string): boolean {
  try {
    decodeURIComponent(text);
    return true;
  } catch {
    return false;
  }
}
