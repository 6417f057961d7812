import { setTimeout as sleep } from 'node:timers/promises';
import { gunzipSync } from 'node:zlib';
import { createParser } from 'eventsource-parser';
import { fetchOf } from '../support/driver.mjs';
import { count, fault } from './findings.mjs';

const RECONNECT_MS = 250;
const LIST_TIMEOUT_MS = 10_000;

/**
 * Reads a node's stream of changes and calls `onEvent` for each event. It returns without an error when the stream
 * ends, breaks or is aborted, because the soak test causes all three on purpose.
 */
async function readStream(node, query, options, onEvent) {
  const parser = createParser({ onEvent: ({ event, id, data }) => onEvent(event, id, JSON.parse(data)) });
  const response = await fetch(`${node.url}muster/watch${query}`, options).catch(() => undefined);
  if (!response?.ok) return response?.body.cancel();
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  const read = () => reader.read().catch(() => ({ done: true }));
  for (let part = await read(); !part.done; part = await read()) parser.feed(part.value);
}

/**
 * Follows all changes on one node's stream. Unlike a periodic fetch, it also catches an error that lasts only a
 * moment.
 */
export class Witness {
  copy = new Map();
  synced = false;
  position;
  #removed = new Set();

  constructor(node, fleet) {
    this.node = node;
    this.fleet = fleet;
    this.name = `the stream of ${node.name}`;
    void this.#follow();
  }

  async #follow() {
    for (;;) {
      const headers = this.position ? { 'last-event-id': this.position } : {};
      await readStream(this.node, '', { headers }, (...event) => this.#take(...event));
      this.synced = false;
      await sleep(RECONNECT_MS);
    }
  }

  #take(event, id, data) {
    this.position = id ?? this.position;
    if (event === 'hello' && data.start !== 'resumed') this.copy = new Map();
    if (event === 'synced') this.synced = true;
    if (event === 'snapshot') for (const instance of data) this.#put(instance);
    if (event === 'put') this.#put(data);
    if (event === 'remove') this.#remove(data.instanceId);
    count('Events checked on streams');
  }

  #put(instance) {
    const id = instance.instanceId;
    this.copy.set(id, instance);
    if (this.#removed.has(id) && !this.fleet.known.get(id).inDoubt)
      fault('revived or never removed', id, `came back on ${this.name}`);
  }

  #remove(id) {
    this.copy.delete(id);
    const member = this.fleet.known.get(id);
    if (member?.leftAt === Infinity) fault('lost', id, `was removed on ${this.name}`);
    else if (member) this.#removed.add(id);
  }

  audit() {
    const time = performance.now();
    if (!this.synced || time < this.node.trustedFrom) return;
    this.fleet.audit(this.node, this.name, this.copy, time);
    count("Audits of a watcher's copy");
  }
}

export async function auditList(node, fleet) {
  const time = performance.now();
  if (time < node.trustedFrom) return;
  const reply = await node.send(fetchOf('/eureka/apps'), LIST_TIMEOUT_MS);
  if (time < node.trustedFrom) return;
  if (reply?.status !== 200) return fault('list not served', `${node.name}: ${reply?.status ?? 'no answer'}`);
  const instances = JSON.parse(gunzipSync(reply.body)).applications.application.flatMap(
    (app) => app.instance,
  );
  fleet.audit(node, `the list of ${node.name}`, new Map(instances.map((it) => [it.instanceId, it])), time);
  count("Audits of a node's list");
}

/** Opens a stream of changes for one service and closes it after `ms`, as a short-lived client would. */
export async function visit(node, service, ms) {
  await readStream(node, `?service=${service}`, { signal: AbortSignal.timeout(ms) }, (event) => {
    if (event === 'synced') count('Watchers that came and went');
  });
}

/**
 * Whether the node's buffer of recent changes has overflowed, so that a stream can no longer resume from `position`.
 */
export async function hasForgotten(node, position) {
  const link = new AbortController();
  let start;
  const options = { headers: { 'last-event-id': position }, signal: link.signal };
  await readStream(node, '?service=', options, (event, _, data) => {
    start ??= data.start;
    link.abort();
  });
  return start === 'too-old';
}
