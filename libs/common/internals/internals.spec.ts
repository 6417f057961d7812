import { afterEach, beforeEach, describe, expect, it, jest } from '@jest/globals';
import { Module, SetMetadata } from '@nestjs/common';
import { context, trace } from '@opentelemetry/api';
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
import { checkImportsMetadata } from './nest.js';
import { passwordFunctions } from './node-forge.js';
import { hostTracer, untraced } from './open-telemetry.js';

let warnings: string[];

beforeEach(() => {
  warnings = [];
  jest.spyOn(process, 'emitWarning').mockImplementation((message) => {
    warnings.push(String(message));
  });
});

afterEach(() => {
  jest.restoreAllMocks();
});

describe("Nest's metadata of a module's imports", () => {
  it('is where the installed Nest keeps it', () => {
    expect(checkImportsMetadata(Module)).toBe(true);
    expect(warnings).toEqual([]);
  });

  it('is reported when it has moved', () => {
    expect(checkImportsMetadata(({ imports }) => SetMetadata('module:imports', imports))).toBe(false);
    expect(warnings).toEqual([expect.stringMatching(/Nest has moved.*forRoot\(\) instead/)]);
  });
});

describe("node-forge's password functions", () => {
  it('are in the installed node-forge', () => {
    expect(passwordFunctions()).toEqual({
      getCipher: expect.any(Function),
      generateKey: expect.any(Function),
    });
    expect(warnings).toEqual([]);
  });

  it('are reported when they have moved, and the store is refused', () => {
    expect(() => passwordFunctions({ pki: {}, pkcs12: {} })).toThrow('convert the file to PEM');
    expect(warnings).toEqual([expect.stringContaining('node-forge has moved')]);
  });
});

describe("OpenTelemetry's global registration", () => {
  const API = Symbol.for('opentelemetry.js.api.1');

  afterEach(() => {
    delete globalThis[API];
  });

  it('may be absent', () => {
    expect([hostTracer(), untraced(() => 'done')]).toEqual([undefined, 'done']);
    expect(warnings).toEqual([]);
  });

  it('gives the tracer of the installed SDK, which records nothing of untraced work', () => {
    const exporter = new InMemorySpanExporter();
    new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] }).register();
    const record = (name: string) =>
      hostTracer().startActiveSpan(name, { attributes: {} }, (span) => span.end());

    record('traced');
    untraced(() => record('untraced'));
    expect(exporter.getFinishedSpans().map(({ name }) => name)).toEqual(['traced']);
    expect(warnings).toEqual([]);
    trace.disable();
    context.disable();
  });

  it('is reported once when its shape has changed, and the work still runs', () => {
    globalThis[API] = { trace: {}, context: {} };
    expect([hostTracer(), untraced(() => 'done')]).toEqual([undefined, 'done']);
    expect(warnings).toEqual([expect.stringContaining('@opentelemetry/api has moved')]);
  });
});
