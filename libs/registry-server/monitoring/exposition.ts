import { createRequire } from 'node:module';
import type * as Prom from 'prom-client';
import type { Slicer } from '#common';
import type { Metric, Sample } from '../telemetry/metrics.js';

const SAMPLES_PER_TURN = 500;
const require = createRequire(import.meta.url);

export const EXPOSITION_TYPE = 'text/plain; version=0.0.4; charset=utf-8';

/** The metrics in Prometheus's text format, written a few hundred samples at a time. */
export async function expose(metrics: readonly Metric[], slicer: Slicer): Promise<string> {
  let text = '';
  for (const metric of metrics) {
    const reading = metric.read();
    const samples = typeof reading === 'number' ? [[{}, reading] as const] : reading;
    for (let from = 0; from < samples.length; from += SAMPLES_PER_TURN) {
      if (from > 0) await slicer.turn();
      const part = await write(metric, samples.slice(from, from + SAMPLES_PER_TURN));
      text += from === 0 ? part : part.replace(/^(#.*\n)+/, '');
    }
  }
  return text;
}

/** In a registry of its own, so that a host's metrics are untouched and no removed series lingers. */
function write({ type, name, help }: Metric, samples: readonly Sample[]): Promise<string> {
  // prom-client's index takes ten times as long to load as these parts, which would stall the first scrape.
  const Registry = require('prom-client/lib/registry.js') as typeof Prom.Registry;
  const Collector = require(`prom-client/lib/${type}.js`) as typeof Prom.Counter;
  const registry = new Registry();
  const metric = new Collector({
    name,
    help,
    labelNames: Object.keys(samples[0]?.[0] ?? {}),
    registers: [registry],
  });
  for (const [labels, value] of samples) metric.inc(labels, value);
  return registry.metrics();
}
