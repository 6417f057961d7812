import { Controller, Delete, Get, Put, Res } from '@nestjs/common';
import { decodeSplit, SPLITS_PATH } from '#protocol';
import { requestDocument } from '../http/negotiation.js';
import { HttpError, jsonReply, type Reply } from '../http/reply.js';
import type { RequestContext, WithContext } from '../http/request-context.js';
import { Requires } from '../http/route.decorators.js';
import type { Source } from '../registry/change-log.js';
import { Durability, Readiness } from '../registry/readiness.js';
import { RegistryRoutes } from '../security/registry-routes.decorator.js';
import { Splits } from './splits.js';

/**
 * The REST routes of splits. A write is answered when it is on disk or in Redis, where either is used, so that it
 * survives a restart. If saving fails or takes too long, it is answered anyway.
 */
@RegistryRoutes()
@Controller('eureka')
export class SplitsResource {
  constructor(
    private readonly splits: Splits,
    private readonly durability: Durability,
    private readonly readiness: Readiness,
  ) {}

  @Get(SPLITS_PATH)
  @Requires('read')
  list(@Res() _response: WithContext): Reply {
    this.requireOpen();
    return jsonReply({ splits: this.splits.reports() });
  }

  @Get(`${SPLITS_PATH}/:app`)
  @Requires('read')
  get(@Res() { context }: WithContext): Reply {
    this.requireOpen();
    const report = this.splits.report(context.app);
    if (!report) throw new HttpError(404, 'The application has no split');
    return jsonReply(report);
  }

  @Put(`${SPLITS_PATH}/:app`)
  @Requires('operate')
  async set(@Res() { context }: WithContext): Promise<Reply> {
    this.requireOpen();
    this.splits.set(context.app, decodeSplit(requestDocument(context).text), sourceOf(context));
    const report = this.splits.report(context.app);
    await this.durability.settle();
    return jsonReply(report);
  }

  @Delete(`${SPLITS_PATH}/:app`)
  @Requires('operate')
  async clear(@Res() { context }: WithContext): Promise<Reply> {
    this.requireOpen();
    const cleared = this.splits.clear(context.app, sourceOf(context));
    await this.durability.settle();
    return jsonReply({ cleared });
  }

  /** A node that is still copying the registry would judge and describe a split by only a part of the instances. */
  private requireOpen(): void {
    if (!this.readiness.open) throw new HttpError(503, 'This node is still starting', { 'retry-after': '1' });
  }
}

function sourceOf({ actor }: RequestContext): Source {
  return { origin: 'local', actor };
}
