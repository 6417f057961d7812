import type { Server } from 'node:net';
import { Injectable } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { Clock } from '#common';
import { Configuration } from '#config';
import { describeInstance, listenerOf } from '#eureka-client';
import type { Instance } from '#protocol';
import { Readiness } from '../registry/readiness.js';
import { Deployment } from '../settings/settings.module.js';

/**
 * Describes this registry node as a Eureka instance, from the same `eureka.instance` settings that describe any
 * client.
 */
@Injectable()
export class NodeInstance {
  /** Metadata that the node's features publish. `eureka.instance.metadata-map` overrides it. */
  readonly metadata: Record<string, string> = {};
  private readonly startedAt: number;

  constructor(
    private readonly configuration: Configuration,
    private readonly host: HttpAdapterHost,
    private readonly readiness: Readiness,
    private readonly deployment: Deployment,
    clock: Clock,
  ) {
    this.startedAt = clock.wallMs();
    // The result is not needed yet. The call makes invalid settings fail the start, and not the first request for the
    // node's status.
    describeInstance(configuration);
  }

  /** Returns the description. Once the server is listening, it contains the port that was really opened. */
  describe(): Instance {
    const listener = listenerOf(this.host.httpAdapter.getHttpServer() as Server);
    const opensManagementPort = this.deployment.standalone;
    const { instance } = describeInstance(this.configuration, { listener, opensManagementPort });
    return {
      ...instance,
      metadata: { ...this.metadata, ...instance.metadata },
      status: this.readiness.open ? 'UP' : 'STARTING',
      lastDirtyAt: this.startedAt,
      lastUpdatedAt: this.startedAt,
    };
  }
}
