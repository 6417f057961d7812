import type { Server } from 'node:net';
import { Injectable } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { Clock } from '#common';
import { Configuration } from '#config';
import { describeInstance, listenerOf } from '#eureka-client';
import type { Instance } from '#protocol';
import { Readiness } from '../registry/readiness.js';
import { Deployment } from '../settings/settings.module.js';

/** This node as an instance, from the same `eureka.instance` keys that describe any client. */
@Injectable()
export class NodeInstance {
  private readonly startedAt: number;

  constructor(
    private readonly configuration: Configuration,
    private readonly host: HttpAdapterHost,
    private readonly readiness: Readiness,
    private readonly deployment: Deployment,
    clock: Clock,
  ) {
    this.startedAt = clock.wallMs();
    // Settings that describe no valid instance must stop the start, not the first request for the status.
    describeInstance(configuration);
  }

  /** Has the real port once that is open. */
  describe(): Instance {
    const listener = listenerOf(this.host.httpAdapter.getHttpServer() as Server);
    return {
      ...describeInstance(this.configuration, { listener, opensManagementPort: this.deployment.standalone })
        .instance,
      status: this.readiness.open ? 'UP' : 'STARTING',
      lastDirtyAt: this.startedAt,
      lastUpdatedAt: this.startedAt,
    };
  }
}
