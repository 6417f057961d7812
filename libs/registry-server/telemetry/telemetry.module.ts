import { Module } from '@nestjs/common';
import { HealthChecks } from './health-checks.js';
import { Metrics } from './metrics.js';

/** Provides the two collections to which the registry's features add their metrics and health checks. */
@Module({ providers: [Metrics, HealthChecks], exports: [Metrics, HealthChecks] })
export class TelemetryModule {}
