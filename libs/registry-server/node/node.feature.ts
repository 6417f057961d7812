import { randomBytes } from 'node:crypto';
import { Clock, SystemClock } from '#discovery-client/time/clock';
import type { Feature } from '../feature.js';
import { Dispatcher } from '../http/dispatcher.js';
import { FrontDoor } from '../http/front-door.js';
import { RequestFilters } from '../http/request-filters.js';
import { Router } from '../http/router.js';
import { RegistryJobs } from '../jobs/registry-jobs.js';
import { RegistryCore } from '../registry/registry-core.js';
import { HttpSettings, ListenerSettings } from '../settings/http-settings.js';
import { LimitSettings } from '../settings/limit-settings.js';
import { IDLE_SERVER_KEYS, RegistrySettings } from '../settings/registry-settings.js';
import { Durability } from '../registry/durability.js';
import { HealthChecks } from '../telemetry/health-checks.js';
import { InstanceRegistry } from '../events/instance-registry.js';
import { NodeLifecycle } from '../cluster/node-lifecycle.js';
import { NodeReport } from '../cluster/node-report.js';
import { NodeInstance } from '../cluster/node-instance.js';
import { Readiness } from '../registry/readiness.js';
import { RegistryEvents } from '../events/registry-events.js';

/** The registry itself, the ways in, and the points at which the other features attach. */
export const NODE_FEATURE: Feature = {
  keys: [RegistrySettings, LimitSettings, HttpSettings, ListenerSettings, ...IDLE_SERVER_KEYS],
  providers: [
    { provide: Clock, useClass: SystemClock },
    {
      provide: RegistryCore,
      inject: [Clock, RegistrySettings, LimitSettings],
      useFactory: (clock: Clock, settings: RegistrySettings, limits: LimitSettings) =>
        new RegistryCore(randomBytes(6).toString('base64url'), clock, Math.random, {
          ...settings,
          ...limits,
        }),
    },
    {
      provide: Router,
      inject: [HttpSettings],
      useFactory: ({ contextPath }: HttpSettings) => new Router(contextPath),
    },
    RequestFilters,
    Dispatcher,
    FrontDoor,
    Readiness,
    HealthChecks,
    Durability,
    NodeInstance,
    NodeReport,
    RegistryEvents,
    InstanceRegistry,
    NodeLifecycle,
    RegistryJobs,
  ],
};
