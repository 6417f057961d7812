import { InvalidDocumentError } from './errors.js';
import { isFields, parseJson, readText, wrongType } from './fields.js';
import type { InstanceName } from './instance.js';

/** Below the service URL. A caller posts the instances that do not answer it, and learns which of them are suspected. */
export const REPORTS_PATH = 'muster/failure-reports';
export const MAX_REPORTED_INSTANCES = 100;

export interface FailureReport extends InstanceName {
  /** The caller has found that the instance refuses connections, or that its process has not reacted for seconds. */
  readonly isUnreachable?: boolean;
}

/** The body of the request, and of the answer. */
export function encodeInstanceNames(names: readonly FailureReport[]): string {
  const instances = names.map(({ app, id, isUnreachable }) => ({
    app,
    instanceId: id,
    unreachable: isUnreachable || undefined,
  }));
  return JSON.stringify({ instances });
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
      isUnreachable: isFields(item) && item.unreachable === true,
    };
  });
}
