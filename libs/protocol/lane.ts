// A lane is a named set of instances, such as one developer's laptop, that get only the calls which are made in that
// lane. An instance in a lane registers under another name, `<service>--lane-<lane>`. A client or registry that knows
// nothing of lanes therefore takes it for another service, and never sends it a call that was meant for `<service>`.
import type { Instance } from './instance.js';

/** The key under which the lane is given, both in an instance's metadata and in a request's W3C `baggage` header. */
export const LANE_KEY = 'muster.lane';
/** Describes a valid name of a lane, to complete an error message that begins with "it must be". */
export const LANE_RULE = 'a name of up to 32 letters, digits and single hyphens, such as "alice"';

/**
 * The shortest lease of an instance in a lane. A process at a breakpoint sends no heartbeats, and its calls would go to
 * the ordinary instances if its lease ended.
 */
const LANE_LEASE_MS = 2 * 60 * 60 * 1000;
const MAX_LANE_LENGTH = 32;
const LANE = /^[a-z0-9]+(?:-[a-z0-9]+)*$/i;
const MARKER = '--lane-';
const NAME_IN_LANE = /^(.+)--lane-([a-z0-9-]+)$/i;

/** Returns the name of a lane in lower case, or `undefined` if `value` is not a valid name. */
export function laneName(value: unknown): string | undefined {
  const isValid = typeof value === 'string' && value.length <= MAX_LANE_LENGTH && LANE.test(value);
  return isValid ? value.toLowerCase() : undefined;
}

/** Returns the name under which the instances that a service has in a lane are registered. */
export function nameInLane(service: string, lane: string): string {
  return service + MARKER + lane;
}

/** Returns the service that a registered name belongs to, which is the name itself unless it is that of a lane. */
export function withoutLane(name: string): string {
  if (!name.includes('--')) return name;
  const [, service, lane] = NAME_IN_LANE.exec(name) ?? [];
  return service && laneName(lane) ? service : name;
}

/** Whether an application name or VIP address is that of a service's instances in a lane. */
export function isInLane(name: string): boolean {
  return withoutLane(name) !== name;
}

/** Returns the record with which an instance registers in a lane. Every name by which a caller could find it changes. */
export function movedToLane(instance: Instance, lane: string): Instance {
  const moved = (names: string | undefined): string | undefined =>
    names
      ?.split(',')
      .map((name) => name.trim() && nameInLane(name.trim(), lane))
      .join(',');
  return {
    ...instance,
    app: nameInLane(instance.app, lane).toUpperCase(),
    vipAddress: moved(instance.vipAddress),
    secureVipAddress: moved(instance.secureVipAddress),
    leaseDurationMs: Math.max(instance.leaseDurationMs, LANE_LEASE_MS),
    metadata: { ...instance.metadata, [LANE_KEY]: lane },
  };
}
