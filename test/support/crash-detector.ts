import type { RegistryCore } from '#registry-server/registry/registry-core';
import { BrokenStreams } from '#registry-server/watch/broken-streams';
import { ConnectedInstances } from '#registry-server/watch/connected-instances';
import { CrashDetector } from '#registry-server/watch/crash-detector';
import { DistantChecks } from '#registry-server/watch/distant-checks';
import { LaneAddresses } from '#registry-server/watch/lane-addresses';
import { LivenessChecks } from '#registry-server/watch/liveness-checks';
import { WatchSettings } from '#registry-server/watch/watch-settings';

/** Assembles crash detection for a test's registry, as Nest does in `WatchModule`. */
export function crashDetectorOf(
  core: RegistryCore,
  changes: Partial<WatchSettings> = {},
  readiness = { open: true, stopping: false },
) {
  const { clock, running, table, leases, registry, groups, preservation, holders, reports } = core;
  const settings = { ...new WatchSettings(), ...changes };
  const connected = new ConnectedInstances(groups);
  const distant = new DistantChecks(clock, running, table, leases, holders, settings);
  const breaks = new BrokenStreams(
    clock,
    running,
    table,
    leases,
    registry,
    groups,
    preservation,
    connected,
    settings,
  );
  const checks = new LivenessChecks(
    clock,
    running,
    table,
    leases,
    registry,
    groups,
    connected,
    distant,
    settings,
    reports,
  );
  const lanes = new LaneAddresses(clock, table, registry, connected, holders, settings);
  return new CrashDetector(table, registry, holders, connected, breaks, checks, lanes, settings, readiness);
}
