import { Controller, Delete, Get, Put, Res } from '@nestjs/common';
import { NOT_FOUND, OK, type Reply } from '../http/reply.js';
import type { RequestContext, WithContext } from '../http/request-context.js';
import { Requires } from '../http/route.decorators.js';
import { findForEureka } from '../registry/eureka-replication.js';
import { Durability } from '../registry/readiness.js';
import { RegistryViews } from '../regions/registry-views.js';
import { EUREKA_PEER, LOCAL, Registry } from '../registry/registry.js';
import { RegistryRoutes } from '../security/registry-routes.decorator.js';
import { instanceReply } from './lists.js';
import { badStatus, heartbeatOf, lastDirtyParameter, metadataOf, statusParameter } from './parameters.js';

@RegistryRoutes()
@Controller('eureka')
export class InstanceResource {
  constructor(
    private readonly registry: Registry,
    private readonly views: RegistryViews,
    private readonly durability: Durability,
  ) {}

  @Get('apps/:app/:id')
  @Requires('read')
  get(@Res() { context }: WithContext): Reply {
    const { app, id } = context;
    return instanceReply(context, this.registry.find(app, id) ?? this.views.findRemote(app, id));
  }

  @Get('instances/:id')
  @Requires('read')
  getFromAnyApplication(@Res() { context }: WithContext): Reply {
    const { id } = context;
    return instanceReply(
      context,
      this.registry.findInAnyApplication(id) ?? this.views.findRemote(undefined, id),
    );
  }

  @Put('apps/:app/:id')
  @Requires('register')
  renew(@Res() { context }: WithContext): Reply {
    const { app, id } = context;
    const outcome = this.registry.renew(
      app,
      id,
      heartbeatOf(context),
      context.replication ? EUREKA_PEER : LOCAL,
    );
    if (outcome === 'peer-is-behind')
      return instanceReply(context, findForEureka(this.registry, app, id), 409);
    return outcome === 'renewed' ? OK : NOT_FOUND;
  }

  @Delete('apps/:app/:id')
  @Requires('withdraw')
  cancel(@Res() { context }: WithContext): Reply {
    return this.registry.cancel(context.app, context.id, context.source) ? OK : NOT_FOUND;
  }

  @Put('apps/:app/:id/status')
  @Requires('operate')
  override(@Res() { context }: WithContext): Promise<Reply> {
    return this.edit(context, (app, id) => {
      const status = statusParameter(context, 'value');
      if (!status) throw badStatus('value');
      this.registry.override(app, id, status, lastDirtyParameter(context), context.source);
    });
  }

  @Delete('apps/:app/:id/status')
  @Requires('operate')
  removeOverride(@Res() { context }: WithContext): Promise<Reply> {
    return this.edit(context, (app, id) => {
      this.registry.removeOverride(
        app,
        id,
        statusParameter(context, 'value'),
        lastDirtyParameter(context),
        context.source,
      );
    });
  }

  /** As in Eureka, a metadata edit always counts as local and is passed on to the peers, even if a peer sent it. */
  @Put('apps/:app/:id/metadata')
  @Requires('operate')
  editMetadata(@Res() { context }: WithContext): Promise<Reply> {
    return this.edit(context, (app, id) => {
      this.registry.editMetadata(app, id, metadataOf(context), { origin: 'local', actor: context.actor });
    });
  }

  /**
   * Runs an operator's edit. An unknown instance gets 404 even if the value is bad too. The 200 waits until the edit is
   * on disk or in Redis, where either is used, so that it survives a restart. If saving fails or takes too long, the
   * 200 is sent anyway.
   */
  private async edit({ app, id }: RequestContext, apply: (app: string, id: string) => void): Promise<Reply> {
    if (!this.registry.find(app, id)) return NOT_FOUND;
    apply(app, id);
    await this.durability.settle();
    return OK;
  }
}
