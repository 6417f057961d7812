import type { Slicer } from '#common';
import type { Metric, Sample } from '../telemetry/metrics.js';

export const EXPOSITION_TYPE = 'text/plain; version=0.0.4; charset=utf-8';

/**
 * Writes the metrics in Prometheus's text format, yielding to the event loop every few milliseconds. A
 * metrics library would write thousands of series in one go, and block the registry meanwhile.
 */
export async function expose(metrics: readonly Metric[], slicer: Slicer): Promise<string> {
  let text = '';
  for (const { type, name, help, read } of metrics) {
    const reading = read();
    const samples: readonly Sample[] = typeof reading === 'number' ? [[{}, reading]] : reading;
    if (samples.length > 0) text += `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n`;
    await slicer.forEach(samples, ([labels, value]) => {
      text += `${name}${labelsText(labels)} ${value}\n`;
    });
  }
  return text;
}

function labelsText(labels: Sample[0]): string {
  const escape = (text: string): string => text.replace(/["\\]/g, '\\$&').replaceAll('\n', '\\n');
  const pairs = Object.entries(labels).map(([name, text]) => `${name}="${escape(text)}"`);
  return pairs.length > 0 ? `{${pairs.join(',')}}` : '';
}
