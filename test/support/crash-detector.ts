import type { RegistryCore } from '#registry-server/registry/registry-core';
import { CrashDetector } from '#registry-server/watch/crash-detector';
import { WatchSettings } from '#registry-server/watch/watch-settings';

/** Assembles crash detection for a test's registry, as Nest does in `WatchModule`. */
export function crashDetectorOf(
  core: RegistryCore,
  changes: Partial<WatchSettings> = {},
  node = { stopping: false },
) {
  return new CrashDetector(core, { ...new WatchSettings(), ...changes }, node);
}
