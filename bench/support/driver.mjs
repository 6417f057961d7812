import assert from 'node:assert/strict';
import { gunzipSync } from 'node:zlib';
import { Pool } from 'undici';
import { fleetHash, fleetInstance, registrationOf } from './fleet.mjs';

const LOADERS = 32;
/** A list larger than this is not parsed, because it might exceed the maximum length of a JavaScript string. */
const MAX_PARSED_BYTES = 400 << 20;

export const fetchOf = (path, format = 'json') => ({
  method: 'GET',
  path,
  headers: { accept: `application/${format}`, 'accept-encoding': 'gzip' },
});

export const headersOf = ({ headers, body }) =>
  headers ?? (body ? { 'content-type': 'application/json' } : {});

/** Sends requests to one server and throws on any answer that is not a success. */
export class Driver {
  constructor(origin, connections = LOADERS) {
    this.pool = new Pool(origin, { connections });
  }

  /** Sends one request, and resolves with the chunks of the response's body. */
  send({ method, path, body, ...rest }) {
    // `dispatch` is undici's cheapest API. It leaves as much processor time as possible to the server under test.
    return new Promise((resolve, reject) => {
      const chunks = [];
      let status;
      this.pool.dispatch(
        { method, path, body, headers: headersOf({ body, ...rest }) },
        {
          onRequestStart() {},
          onResponseStart: (_, statusCode) => {
            status = statusCode;
          },
          onResponseData: (_, chunk) => {
            chunks.push(chunk);
          },
          onResponseEnd: () =>
            status < 300 ? resolve(chunks) : reject(new Error(`${method} ${path} answered ${status}`)),
          onResponseError: (_, error) => reject(error),
        },
      );
    });
  }

  fetchAll() {
    return this.send(fetchOf('/eureka/apps'));
  }

  /** Registers the instances numbered `from` up to, but not including, `to`. */
  async register(from, to) {
    let next = from;
    const load = async () => {
      while (next < to) await this.send(registrationOf(fleetInstance(next++)));
    };
    await Promise.all(Array.from({ length: LOADERS }, load));
  }

  /**
   * Changes instance number `n`, and returns the milliseconds that the next gzipped fetch of the full list takes.
   * Throws if that list does not show the change.
   */
  async fetchAfterWrite(n) {
    const mark = `mark-${performance.now()}`;
    await this.send(registrationOf(fleetInstance(n, { mark })));
    const began = performance.now();
    const chunks = await this.fetchAll();
    const ms = performance.now() - began;
    assert.ok(gunzipSync(Buffer.concat(chunks)).includes(mark), 'A full fetch missed the write before it');
    return ms;
  }

  /** Checks that the full list holds exactly the first `size` instances, and returns the list's gzipped bytes. */
  async verify(size) {
    const sent = Buffer.concat(await this.fetchAll());
    const text = gunzipSync(sent);
    assert.ok(text.includes(`"apps__hashcode":"${fleetHash(size)}"`), 'The full list has the wrong hash');
    let count = 0;
    let at = text.indexOf('"instanceId":');
    while (at >= 0) {
      count++;
      at = text.indexOf('"instanceId":', at + 1);
    }
    assert.equal(count, size, `The full list has ${count} instances, not ${size}`);
    if (text.length <= MAX_PARSED_BYTES) compareWithFleet(JSON.parse(text.toString()), size);
    return sent;
  }

  close() {
    return this.pool.destroy();
  }
}

function compareWithFleet({ applications }, size) {
  const listed = new Map(
    applications.application.flatMap((app) => app.instance).map((it) => [it.instanceId, it]),
  );
  const essence = (it) =>
    [it?.app, it?.ipAddr, it?.status, it?.port.$, it?.metadata.zone, it?.healthCheckUrl].join();
  for (let n = 0; n < size; n++) {
    const sent = fleetInstance(n);
    assert.equal(essence(listed.get(sent.instanceId)), essence(sent));
  }
}
