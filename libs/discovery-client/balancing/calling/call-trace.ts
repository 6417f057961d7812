import { hostTracer, type Span } from '#common';
import type { ServiceInstance } from '#eureka-client';
import type { AttemptOutcome } from '../choosing/load-balancer.js';

/** OpenTelemetry's `SpanStatusCode.ERROR`. */
const STATUS_ERROR = 2;

/**
 * Writes the attempts of one call to its OpenTelemetry span. Each attempt adds an event. The span's own attributes name
 * the instance of the latest attempt that was not abandoned.
 */
export class CallTrace {
  private attempts = 0;

  constructor(private readonly span: Span) {}

  attempted(
    instance: ServiceInstance,
    port: number,
    outcome: AttemptOutcome,
    status: number | undefined,
  ): void {
    const { span } = this;
    const place = {
      'muster.instance.id': instance.instanceId,
      'server.address': instance.host,
      'server.port': port,
    };
    if (!span.isRecording()) return;
    span.addEvent('attempt', { ...place, 'muster.outcome': outcome, 'muster.status': status });
    this.attempts++;
    span.setAttributes({ ...(outcome !== 'abandoned' && place), 'muster.attempts': this.attempts });
  }
}

/** Runs a call within a span if the app has set up OpenTelemetry, and otherwise just runs it. */
export function traced<T>(service: string, run: (trace: CallTrace | undefined) => Promise<T>): Promise<T> {
  const tracer = hostTracer();
  if (!tracer) return run(undefined);
  return tracer.startActiveSpan(
    `call ${service}`,
    { attributes: { 'peer.service': service } },
    async (span) => {
      try {
        return await run(new CallTrace(span));
      } catch (error) {
        span.setAttributes({ 'error.type': (error as Error | undefined)?.name });
        span.setStatus({ code: STATUS_ERROR });
        throw error;
      } finally {
        span.end();
      }
    },
  );
}
