/** Where every copy of `@opentelemetry/api` 1.x finds the host's set-up, so nothing has to be loaded. */
const API = Symbol.for('opentelemetry.js.api.1');
/** The key that `suppressTracing` of `@opentelemetry/core` sets. */
const SUPPRESS_TRACING = Symbol.for('OpenTelemetry SDK Context Key SUPPRESS_TRACING');

interface ContextManager {
  active(): { setValue(key: symbol, value: unknown): unknown };
  with<T>(context: unknown, work: () => T): T;
}

/** Runs `work` so that the host's OpenTelemetry, if it has one, records no span for what it starts. */
export function untraced<T>(work: () => T): T {
  const manager = (globalThis as { [API]?: { context?: ContextManager } })[API]?.context;
  return manager ? manager.with(manager.active().setValue(SUPPRESS_TRACING, true), work) : work();
}
