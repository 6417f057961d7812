/** Where every copy of `@opentelemetry/api` 1.x finds the host's set-up, so nothing has to be loaded. */
const API = Symbol.for('opentelemetry.js.api.1');
/** The key that `suppressTracing` of `@opentelemetry/core` sets. */
const SUPPRESS_TRACING = Symbol.for('OpenTelemetry SDK Context Key SUPPRESS_TRACING');

type Attributes = Record<string, string | number | undefined>;

export interface Span {
  isRecording(): boolean;
  setAttributes(attributes: Attributes): unknown;
  addEvent(name: string, attributes: Attributes): unknown;
  setStatus(status: { code: number }): unknown;
  end(): void;
}

export interface Tracer {
  startActiveSpan<T>(name: string, options: { attributes: Attributes }, work: (span: Span) => T): T;
}

interface Api {
  readonly trace?: { getTracer(name: string): Tracer };
  readonly context?: {
    active(): { setValue(key: symbol, value: unknown): unknown };
    with<T>(context: unknown, work: () => T): T;
  };
}

const host = globalThis as { [API]?: Api };

/** `undefined` unless the host has registered a tracer provider. */
export function hostTracer(): Tracer | undefined {
  return host[API]?.trace?.getTracer('nest-muster');
}

/** Runs `work` so that the host's OpenTelemetry, if it has one, records no span for what it starts. */
export function untraced<T>(work: () => T): T {
  const manager = host[API]?.context;
  return manager ? manager.with(manager.active().setValue(SUPPRESS_TRACING, true), work) : work();
}
