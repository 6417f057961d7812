import { InvalidDocumentError } from './errors.js';
import { isFields, parseJson, readText, wrongType } from './fields.js';
import type { InstanceName } from './instance.js';

/**
 * The path, relative to the registry's service URL, to which a client posts the instances that do not answer its
 * calls. The response lists those of them that the registry suspects to be dead.
 */
export const REPORTS_PATH = 'muster/failure-reports';
export const MAX_REPORTED_INSTANCES = 100;

const FINDINGS = ['port-closed', 'unresponsive'] as const;

/**
 * What the reporting client has itself observed: that the instance refuses connections (`port-closed`), or that the
 * instance has not reacted for several seconds (`unresponsive`).
 */
export type Finding = (typeof FINDINGS)[number];

export interface FailureReport extends InstanceName {
  readonly finding?: Finding;
}

/** Encodes a list of instances as JSON. A failure report and the registry's response to it both use this format. */
export function encodeInstanceNames(names: readonly FailureReport[]): string {
  return JSON.stringify({
    instances: names.map(({ app, id, finding }) => ({ app, instanceId: id, finding })),
  });
}

/** Decodes the body of a failure report or of the response to one. Throws `InvalidDocumentError` if it is malformed. */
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
