import { HttpError } from '../http/reply.js';
import type { Source } from '../registry/change-log.js';
import type { Registry } from '../registry/registry.js';

/**
 * Does what `muster restore` does. It removes the override that keeps an instance out, and lets in one that reports
 * OUT_OF_SERVICE itself with the override UP. It returns false if the id is not listed.
 */
export function putBack(registry: Registry, app: string, id: string, source: Source): boolean {
  const before = registry.find(app, id);
  if (!before) return false;
  const { status, overriddenStatus } = before;
  if (overriddenStatus === 'UNKNOWN' ? status === 'UNKNOWN' : overriddenStatus !== 'UP')
    registry.removeOverride(app, id, undefined, undefined, source);
  if (registry.find(app, id)?.status === 'OUT_OF_SERVICE')
    registry.override(app, id, 'UP', undefined, source);
  return true;
}

/** Throws unless callers now use the instance. */
export function requireUp(registry: Registry, app: string, id: string): void {
  const status = registry.find(app, id)?.status ?? 'no longer registered';
  if (status !== 'UP') throw new HttpError(409, `No override keeps the instance out, but it is ${status}`);
}
