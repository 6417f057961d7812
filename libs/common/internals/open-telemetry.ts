// Uses the host app's OpenTelemetry set-up, if it has one, without importing any OpenTelemetry package.
//
// Importing `@opentelemetry/api` would make every user install it, and a copy that is newer than the host's refuses
// to work with the host's set-up. So this file reads the global object through which all copies of that package
// share their state.
import { PrivatePart } from '#config';
import { PROCESS_WARNINGS } from './process-warnings.js';

/** The key on `globalThis` under which `@opentelemetry/api` 1.x registers the providers and the context manager. */
const API = Symbol.for('opentelemetry.js.api.1');
/** The key that a version 2 would use. It is read only to warn that Muster does not know that version. */
const NEXT_API = Symbol.for('opentelemetry.js.api.2');
/**
 * The context key that `suppressTracing` of `@opentelemetry/core` sets. A change to this key cannot be noticed at
 * run time, so a test checks it against the real SDK.
 */
const SUPPRESS_TRACING = Symbol.for('OpenTelemetry SDK Context Key SUPPRESS_TRACING');

/** The context key under which `@opentelemetry/api` keeps the baggage. A test checks it against the real package. */
const BAGGAGE = Symbol.for('OpenTelemetry Baggage Key');

const REGISTRATION = new PrivatePart(
  '@opentelemetry/api',
  'its global registration',
  'Calls by service name get no span or metrics of their own, and requests to the registry may be traced.',
);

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

export interface Histogram {
  record(value: number, attributes: Attributes): void;
}

interface HistogramOptions {
  readonly description: string;
  readonly unit: string;
  readonly advice: { readonly explicitBucketBoundaries: number[] };
}

interface MeterProvider {
  getMeter(name: string): { createHistogram(name: string, options: HistogramOptions): Histogram };
}

interface Api {
  readonly metrics?: MeterProvider;
  readonly trace?: { getTracer(name: string): Tracer };
  readonly propagation?: {
    inject?(
      context: unknown,
      carrier: object,
      setter: { set(carrier: object, key: string, value: string): void },
    ): void;
  };
  readonly context?: {
    active(): { setValue(key: symbol, value: unknown): unknown };
    with<T>(context: unknown, work: () => T): T;
  };
}

const host = globalThis as { [API]?: Api; [NEXT_API]?: unknown };

/** Returns the app's OpenTelemetry set-up, or `undefined` if the app has none or its shape is not the expected one. */
function registeredApi(): Api | undefined {
  const api = host[API];
  const isUsable = api === undefined ? host[NEXT_API] === undefined : hasExpectedShape(api);
  return REGISTRATION.check(isUsable, PROCESS_WARNINGS) ? api : undefined;
}

function hasExpectedShape({ trace, metrics, context }: Api): boolean {
  if (metrics && typeof metrics.getMeter !== 'function') return false;
  if (trace && typeof trace.getTracer !== 'function') return false;
  return !context || (typeof context.active === 'function' && typeof context.with === 'function');
}

/** Returns Muster's tracer, or `undefined` unless the app that uses Muster has registered a tracer provider. */
export function hostTracer(): Tracer | undefined {
  return registeredApi()?.trace?.getTracer('nest-muster');
}

/**
 * Returns a function that gives the histogram, or `undefined` while the app has registered no meter provider. It looks
 * each time, since an app may register or replace its provider after Muster has loaded.
 */
export function hostHistogram(name: string, options: HistogramOptions): () => Histogram | undefined {
  let provider: MeterProvider | undefined;
  let histogram: Histogram | undefined;
  return () => {
    if (host[API]?.metrics === provider) return histogram;
    provider = host[API]?.metrics;
    histogram = registeredApi()?.metrics?.getMeter('nest-muster').createHistogram(name, options);
    return histogram;
  };
}

/** Runs `work` so that the app's OpenTelemetry, if there is one, records no spans for anything that `work` starts. */
export function untraced<T>(work: () => T): T {
  const manager = registeredApi()?.context;
  return manager ? manager.with(manager.active().setValue(SUPPRESS_TRACING, true), work) : work();
}

/** Returns the `baggage` header that the app's OpenTelemetry would give a request that is sent now, if any. */
export function hostBaggage(): string | undefined {
  const { context, propagation } = registeredApi() ?? {};
  const headers = {};
  if (context) propagation?.inject?.(context.active(), headers, { set: Reflect.set });
  return Reflect.get(headers, 'baggage') as string | undefined;
}

/** Runs `work` so that the app's OpenTelemetry, if there is one, adds no baggage to the requests that `work` sends. */
export function withoutHostBaggage<T>(work: () => T): T {
  const manager = registeredApi()?.context;
  return manager ? manager.with(manager.active().setValue(BAGGAGE, undefined), work) : work();
}
