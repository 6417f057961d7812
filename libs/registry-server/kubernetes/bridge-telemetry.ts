import type { HealthDetail } from '../telemetry/health-checks.js';
import type { Metrics } from '../telemetry/metrics.js';
import type { Bridge } from './bridging/bridge.js';
import type { ServiceSource } from './model/service-source.js';

/** The health document needs no login, so it has only counts. The log and the metrics name the Services. */
export function healthOf({ outage, services }: ServiceSource, { listed, problems }: Bridge): HealthDetail {
  const { all } = problems;
  return {
    ok: !outage && all.length === 0,
    details: {
      state: outage?.kind ?? 'following',
      services: services.size,
      instances: listed.size,
      problems: all.length,
      clashes: all.filter(({ kind }) => kind === 'clash').length,
    },
  };
}

export function declareMetrics(metrics: Metrics, source: ServiceSource, bridge: Bridge): void {
  metrics.gauge(
    'muster_kubernetes_up',
    '1 if this node follows every labelled Service, and 0 in an outage.',
    () => Number(!source.outage),
  );
  metrics.gauge(
    'muster_kubernetes_services',
    'Labelled Services that this node knows.',
    () => source.services.size,
  );
  metrics.gauge(
    'muster_kubernetes_instances',
    'Instances that come from Kubernetes, whichever node listed them.',
    () => bridge.listed.size,
  );
  metrics.gauge('muster_kubernetes_problems', '1 for each Service that cannot be listed as it asks.', () =>
    bridge.problems.all.map(({ service: { namespace, name }, kind }) => [
      { namespace, service: name, kind },
      1,
    ]),
  );
  metrics.counter(
    'muster_kubernetes_writes_total',
    'Instances that this node has added, changed or removed to follow Kubernetes.',
    () => bridge.writer.count,
  );
}
