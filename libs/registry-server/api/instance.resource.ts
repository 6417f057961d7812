import type { Call } from '../http/call.js';
import { NOT_FOUND, OK, type Reply } from '../http/reply.js';
import { Resource, Route } from '../http/route.js';
import { Durability } from '../registry/durability.js';
import { RegistryViews } from '../regions/registry-views.js';
import { RegistryCore } from '../registry/registry-core.js';
import { EUREKA_PEER, LOCAL, type Registry } from '../registry/registry.js';
import { instanceReply } from './lists.js';
import { badStatus, heartbeatOf, lastDirtyParameter, metadataOf, statusParameter } from './parameters.js';

@Resource()
export class InstanceResource {
  private readonly registry: Registry;

  constructor(
    core: RegistryCore,
    private readonly views: RegistryViews,
    private readonly durability: Durability,
  ) {
    this.registry = core.registry;
  }

  @Route('GET', 'apps/:app/:id', { access: 'read' })
  get(call: Call): Reply {
    const { app, id } = call;
    return instanceReply(call, this.registry.find(app, id) ?? this.views.findRemote(app, id));
  }

  @Route('GET', 'instances/:id', { access: 'read' })
  getFromAnyApplication(call: Call): Reply {
    const { id } = call;
    return instanceReply(
      call,
      this.registry.findInAnyApplication(id) ?? this.views.findRemote(undefined, id),
    );
  }

  @Route('PUT', 'apps/:app/:id', { access: 'register' })
  renew(call: Call): Reply {
    const { app, id } = call;
    const outcome = this.registry.renew(app, id, heartbeatOf(call), call.replication ? EUREKA_PEER : LOCAL);
    if (outcome === 'peer-is-behind') return instanceReply(call, this.registry.find(app, id), 409);
    return outcome === 'renewed' ? OK : NOT_FOUND;
  }

  @Route('DELETE', 'apps/:app/:id', { access: 'withdraw' })
  cancel(call: Call): Reply {
    return this.registry.cancel(call.app, call.id, call.source) ? OK : NOT_FOUND;
  }

  @Route('PUT', 'apps/:app/:id/status', { access: 'operate' })
  override(call: Call): Promise<Reply> {
    return this.edit(call, (app, id) => {
      const status = statusParameter(call, 'value');
      if (!status) throw badStatus('value');
      this.registry.override(app, id, status, lastDirtyParameter(call), call.source);
    });
  }

  @Route('DELETE', 'apps/:app/:id/status', { access: 'operate' })
  removeOverride(call: Call): Promise<Reply> {
    return this.edit(call, (app, id) => {
      this.registry.removeOverride(
        app,
        id,
        statusParameter(call, 'value'),
        lastDirtyParameter(call),
        call.source,
      );
    });
  }

  /** Eureka passes a metadata edit on to its peers whatever the headers say. */
  @Route('PUT', 'apps/:app/:id/metadata', { access: 'operate' })
  editMetadata(call: Call): Promise<Reply> {
    return this.edit(call, (app, id) => {
      this.registry.editMetadata(app, id, metadataOf(call), { origin: 'local', actor: call.actor });
    });
  }

  /** An unknown instance is reported before a bad value, and success only once the edit is safe. */
  private async edit({ app, id }: Call, apply: (app: string, id: string) => void): Promise<Reply> {
    if (!this.registry.find(app, id)) return NOT_FOUND;
    apply(app, id);
    await this.durability.settle();
    return OK;
  }
}
