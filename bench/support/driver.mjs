import assert from 'node:assert/strict';
import { gunzipSync } from 'node:zlib';
import { Pool } from 'undici';
import { fleetHash, fleetInstance, registrationOf } from './fleet.mjs';

const LOADERS = 32;
/** The most that one string can be relied on to hold. */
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

  /** Resolves with the body's chunks. */
  send({ method, path, body, ...rest }) {
    // The lowest level of undici, so that the driver takes little of the machine from the server.
    return new Promise((resolve, reject) => {
      const chunks = [];
      let status;
      this.pool.dispatch(
        { method, path, body, headers: headersOf({ body, ...rest }) },
        {
          onRequestStart() {},
          onResponseStart: (_, statusCode) => void (status = statusCode),
          onResponseData: (_, chunk) => void chunks.push(chunk),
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

  /** Milliseconds for a gzipped full fetch that follows a change to instance `n`, and must show it. */
  async fetchAfterWrite(n) {
    const mark = `mark-${performance.now()}`;
    await this.send(registrationOf(fleetInstance(n, { mark })));
    const began = performance.now();
    const chunks = await this.fetchAll();
    const ms = performance.now() - began;
    assert.ok(gunzipSync(Buffer.concat(chunks)).includes(mark), 'A full fetch missed the write before it');
    return ms;
  }

  /** Checks that the full list holds exactly the first `size` instances, and returns it as it was sent. */
  async verify(size) {
    const sent = Buffer.concat(await this.fetchAll());
    const text = gunzipSync(sent);
    assert.ok(text.includes(`"apps__hashcode":"${fleetHash(size)}"`), 'The full list has the wrong hash');
    let count = 0;
    for (let at = 0; (at = text.indexOf('"instanceId":', at + 1)) > 0;) count++;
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
