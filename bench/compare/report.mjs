import { figure, median, table } from '../support/stats.mjs';

/**
 * Lists the measures in the report. `less` marks a measure in which a lower value is better. `target` is the factor
 * by which Muster should at least beat Java Eureka.
 */
function measuresOf(plan) {
  const [small, large] = [figure(plan.small), figure(plan.large)];
  return [
    { key: 'heartbeats.small', label: `Heartbeats/s, ${small} instances`, target: 3.5 },
    { key: 'heartbeats.large', label: `Heartbeats/s, ${large}`, target: 3.5 },
    { key: 'registrations.small', label: `Registrations/s, ${small}`, target: 2.5 },
    { key: 'registrations.large', label: `Registrations/s, ${large}`, target: 2.5 },
    { key: 'fetches.small', label: `Unchanged full fetches/s, ${small}` },
    {
      key: 'fetchAfterWriteMs.small',
      label: `Full fetch after a write, ${small} (ms)`,
      target: 20,
      less: true,
    },
    {
      key: 'fetchAfterWriteMs.large',
      label: `Full fetch after a write, ${large} (ms)`,
      target: 20,
      less: true,
    },
    { key: 'residentMb.small', label: `Resident memory, ${small} (MB)`, target: 4, less: true },
    { key: 'residentMb.large', label: `Resident memory, ${large} (MB)`, target: 5, less: true },
    { key: 'startMs', label: 'Start to first answer (ms)', target: 6, less: true },
    { key: 'listKb.small', label: `Gzipped full list, ${small} (kB)` },
    { key: 'heartbeatP99Ms', label: 'Mixed: heartbeat p99 (ms)' },
    { key: 'readMedianMs', label: 'Mixed: median list read (ms)' },
    { key: 'readsServedPercent', label: 'Mixed: list reads served (%)' },
  ];
}

/** Compares two lists of samples. Returns the ratio of their medians, and the least and greatest ratio of any two. */
function ratioOf(over, under) {
  const least = Math.min(...over) / Math.max(...under);
  const most = Math.max(...over) / Math.min(...under);
  return { ratio: median(over) / median(under), least, most };
}

/** Returns the factor by which Muster beats Java Eureka, for each measure that has a target. */
export function advantages({ java, muster }, plan) {
  return measuresOf(plan)
    .filter(({ key, target }) => target && java?.[key] && muster?.[key])
    .map(({ key, less, ...measure }) => ({
      ...measure,
      ...(less ? ratioOf(java[key], muster[key]) : ratioOf(muster[key], java[key])),
    }));
}

const spread = ({ least, most }) => (least === most ? '' : `${figure(least)} to ${figure(most)}`);

/**
 * Returns the rows of the summary table. Each holds a label, the result, its spread, the target, and whether it is
 * met.
 */
export function verdicts(results, plan) {
  const { muster, bare } = results;
  const rows = advantages(results, plan).map((it) => [
    it.label.replace(/ \(.*\)$/, ''),
    `${figure(it.ratio)}×`,
    spread(it),
    `${it.target}×`,
    it.ratio >= it.target,
  ]);
  const againstBare = (label, key, target) => {
    const percent = muster[key].map((rate) => rate * 100);
    const share = ratioOf(percent, bare[key]);
    const verdict = target ? [`${target} %`, share.ratio >= target] : ['', undefined];
    return [`${label} against bare Node`, `${figure(share.ratio)} %`, spread(share), ...verdict];
  };
  if (muster && bare) {
    rows.push(againstBare('Heartbeats/s', 'heartbeats.small', 80));
    rows.push(againstBare('Unchanged full fetches/s', 'fetches.small'));
  }
  const under = (label, [ms], limit) => [label, `${figure(ms)} ms`, '', `under ${limit} ms`, ms < limit];
  if (muster) {
    rows.push(under('Mixed: heartbeat p99', muster.heartbeatP99Ms, 25));
    rows.push(under('Mixed: longest event loop stall', muster.stallMs, 50));
  }
  return rows;
}

export function report(results, plan) {
  const cell = (subject, key) => {
    const samples = results[subject]?.[key];
    const heap = key.startsWith('residentMb') && results[subject]?.[key.replace('resident', 'heap')];
    return samples ? figure(median(samples)) + (heap ? ` (heap ${heap[0]})` : '') : '';
  };
  const columns = Object.entries({
    muster: 'Muster',
    java: 'Java',
    'java-cached': 'Java, read-only cache',
    'java-least-heap': 'Java, least heap',
    bare: 'Bare Node',
  }).filter(([subject]) => results[subject]);
  return [
    table([
      ['Measure', 'Muster', 'Spread', 'Target', 'Met'],
      ...verdicts(results, plan).map((row) => [
        ...row.slice(0, -1),
        { true: 'yes', false: '**no**' }[row.at(-1)] ?? '',
      ]),
    ]),
    table([
      ['Measure', ...columns.map(([, heading]) => heading)],
      ...measuresOf(plan).map(({ key, label }) => [label, ...columns.map(([subject]) => cell(subject, key))]),
    ]),
  ].join('\n\n');
}
