import type { Clock, Log } from '#common';
import type { Configuration } from '#config';
import type { Instance } from '#protocol';
import type { LocalRegistry } from '../discovery/local-registry.js';
import type { RegistryPoller } from '../discovery/registry-poller.js';
import type { OwnInstance } from '../registration/own-instance.js';
import type { Registrar } from '../registration/registrar.js';
import type { ClientSettings } from '../settings/client-settings.js';
import { LifecycleSettings, PushSettings } from '../settings/lifecycle-settings.js';
import { HttpTransport } from '../transport/http-transport.js';
import type { OutageLog } from '../transport/outage-log.js';
import type { RegistryConnection } from '../transport/registry-connection.js';
import { DirectHeartbeats } from './direct-heartbeats.js';
import { ListSource } from './list-source.js';
import { Liveness } from './liveness.js';
import { Push } from './push.js';
import type { ServiceFilter } from './service-filter.js';
import { StreamCopy } from './stream-copy.js';
import { StreamHandler } from './stream-handler.js';
import { StreamSupervisor } from './stream-supervisor.js';

/** The parts of the client that the event stream works with. A part that the settings switch off is `undefined`. */
export interface PushInputs {
  readonly configuration: Configuration;
  readonly settings: ClientSettings;
  readonly connection: RegistryConnection;
  readonly own: OwnInstance;
  readonly registrar: Registrar | undefined;
  readonly local: LocalRegistry;
  readonly poller: RegistryPoller | undefined;
  readonly filter: ServiceFilter | undefined;
  readonly outages: OutageLog;
  readonly clock: Clock;
  readonly log: Log;
}

/**
 * Builds the classes that use the registry's event stream. Returns `undefined` when `muster.client.push` is false,
 * or when the stream could neither update the local copy nor show that this instance is alive.
 */
export function createPush(inputs: PushInputs): Push | undefined {
  const { configuration, connection, clock } = inputs;
  if (!configuration.bind(PushSettings).push) return undefined;
  const listSource = createListSource(inputs);
  const liveness = createLiveness(inputs);
  if (!listSource && !liveness) return undefined;

  const { httpOptions, offers, urls, hedgeDelayMs } = connection;
  // The stream has a connection pool of its own, so that it never holds the last connection that a heartbeat could use.
  const http = new HttpTransport(httpOptions);
  const handler = new StreamHandler(listSource, liveness, offers, httpOptions.maxResponseBytes);
  return new Push({
    supervisor: new StreamSupervisor(http, urls, handler, clock, Math.random),
    http,
    offers$: offers.offers$,
    listSource,
    liveness,
    startupHelloTimeoutMs: hedgeDelayMs,
  });
}

function createListSource(inputs: PushInputs): ListSource | undefined {
  const { configuration, settings, connection, local, poller, filter, outages, clock, log } = inputs;
  // The event stream cannot stand in for a fetch of remote regions or of a single service name (a VIP address), so
  // such a client always polls.
  const mustPoll = settings.fetchRemoteRegionsRegistry.length > 0 || settings.registryRefreshSingleVipAddress;
  if (!poller || mustPoll) return undefined;
  return new ListSource({
    poller,
    copy: new StreamCopy(local, clock),
    offers: connection.offers,
    filter,
    startupWaitMs: configuration.bind(LifecycleSettings).startupWait,
    outages,
    log,
  });
}

function createLiveness({ connection, own, registrar, clock }: PushInputs): Liveness | undefined {
  if (!registrar) return undefined;
  const registered = (): Instance | undefined => (registrar.isRunning ? own.published() : undefined);
  const heartbeats = new DirectHeartbeats(connection.http, connection.urls, registered, clock);
  return new Liveness(own, registrar, heartbeats);
}
