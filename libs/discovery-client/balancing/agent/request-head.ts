import { authority } from '#common';
import type { ServiceInstance } from '#eureka-client';
import type { PreparedAttempt } from '../calling/call.js';

const END = '\r\n\r\n';

type Field = readonly [name: string, value: string];

/** The request line and headers that `node:http` has written, and so has checked. */
export class RequestHead {
  readonly method: string;
  /** Where the body begins in the first chunk. */
  readonly length: number;
  private readonly target: string;
  private readonly fields: Field[];

  constructor(firstChunk: Buffer) {
    const end = firstChunk.indexOf(END);
    const [line = '', ...lines] = firstChunk.toString('latin1', 0, end).split('\r\n');
    [this.method = '', this.target = ''] = line.split(' ');
    this.fields = lines.map((text) => [
      text.slice(0, text.indexOf(':')),
      text.slice(text.indexOf(':') + 1).trim(),
    ]);
    this.length = end + END.length;
  }

  get(wanted: string): string | undefined {
    return this.fields.find(([name]) => name.toLowerCase() === wanted.toLowerCase())?.[1];
  }

  headers(): Headers {
    return new Headers(this.fields as [string, string][]);
  }

  /** A `Host` that only names the service becomes the instance's address, as with `fetch`. */
  encodeFor(service: string, { host, port }: ServiceInstance, prepared: PreparedAttempt | undefined): Buffer {
    const lines = [...(prepared?.changed?.headers ?? this.fields)].map(([name, value]) => {
      const namesService =
        name.toLowerCase() === 'host' && value.replace(/:\d+$/, '').toLowerCase() === service.toLowerCase();
      return `${name}: ${namesService ? authority(host, port) : value}`;
    });
    const target = this.target.startsWith('/') ? (prepared?.basePath ?? '') + this.target : this.target;
    return Buffer.from([`${this.method} ${target} HTTP/1.1`, ...lines].join('\r\n') + END, 'latin1');
  }
}
