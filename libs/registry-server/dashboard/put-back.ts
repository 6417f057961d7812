import { HttpError } from '../http/reply.js';
import type { Source } from '../registry/change-log.js';
import type { Registry } from '../registry/registry.js';

/**
 * Puts an instance back into service, as the `muster restore` command does. It removes any override that
 * keeps the instance out. If the instance is then still `OUT_OF_SERVICE`, because it registered itself so, it
 * is overridden to `UP`. Returns false if the instance is not registered.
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

/** Throws a 409 error unless the instance is listed as `UP`. */
export function requireUp(registry: Registry, app: string, id: string): void {
  const status = registry.find(app, id)?.status ?? 'no longer registered';
  if (status !== 'UP') throw new HttpError(409, `No override keeps the instance out, but it is ${status}`);
}
