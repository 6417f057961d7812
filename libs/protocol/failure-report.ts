import { InvalidDocumentError } from './errors.js';
import { isFields, parseJson, readText, wrongType } from './fields.js';
import type { InstanceName } from './instance.js';

/** Below the service URL. A caller posts the instances that do not answer it, and learns which of them are suspected. */
export const REPORTS_PATH = 'muster/failure-reports';
export const MAX_REPORTED_INSTANCES = 100;

const FINDINGS = ['port-closed', 'unresponsive'] as const;

/** What a caller has found out itself: that the instance refuses connections, or has not reacted for seconds. */
export type Finding = (typeof FINDINGS)[number];

export interface FailureReport extends InstanceName {
  readonly finding?: Finding;
}

/** The body of the request, and of the answer. */
export function encodeInstanceNames(names: readonly FailureReport[]): string {
  return JSON.stringify({
    instances: names.map(({ app, id, finding }) => ({ app, instanceId: id, finding })),
  });
}

/** Throws `InvalidDocumentError`. */
export function decodeInstanceNames(text: string): FailureReport[] {
  const document = parseJson(text);
  const items = isFields(document) ? document.instances : undefined;
  if (!Array.isArray(items)) return wrongType('instances', 'a list', items);
  if (items.length > MAX_REPORTED_INSTANCES)
    throw new InvalidDocumentError(`A report names at most ${MAX_REPORTED_INSTANCES} instances`);
  return items.map((item: unknown) => {
    const textOf = (key: string): string =>
      readText(isFields(item) ? item[key] : undefined, key) || wrongType(key, 'text', undefined);
    return {
      app: textOf('app').toUpperCase(),
      id: textOf('instanceId'),
      finding: FINDINGS.find((known) => isFields(item) && item.finding === known),
    };
  });
}
