import { afterEach, describe, expect, it } from '@jest/globals';
import { StatusCounts, WATCH_OFFER_HEADER } from '#protocol';
import { muster, MusterCommand } from '../../support/command.js';
import { eventually } from '../../support/eventually.js';
import { registration } from '../../support/instances.js';
import { closeAll, FAST_POLLS, startClient } from '../../support/pushed-clients.js';
import { startRegistry } from '../../support/registry-app.js';
import { stubServer } from '../../support/stub-servers.js';

const READER = { 'eureka.client.register-with-eureka': false };
const good = (id: string) => registration('ORDERS', id, { actionType: 'ADDED' }).instance;
const bad = (id: string) => ({ ...good(id), port: { $: 'eighty' } });
const warnings = (lines: string[]) => lines.filter((line) => /instance.* ORDERS\//.test(line));

afterEach(closeAll);

/**
 * Starts a stub registry that serves the entries in `listed`, valid or not, as both its full list and its list of
 * recent changes. Its reconcile hash counts every entry as `UP`.
 */
async function foreignRegistry(listed: unknown[], offersStream = false) {
  const streams: { write(text: string): unknown }[] = [];
  const stub = await stubServer(({ url, method }, response) => {
    if (method !== 'GET') {
      response.end('{"responseList":[]}');
      return;
    }
    if (offersStream) response.setHeader(WATCH_OFFER_HEADER, '1');
    if (url.includes('muster/watch')) {
      streams.push(response.writeHead(200, { 'content-type': 'text/event-stream' }));
      response.write(
        'event: hello\ndata: {"version":1,"start":"new","keepAliveMs":60000,"uptimeMs":1}\n\n' +
          `event: snapshot\ndata: ${JSON.stringify(listed)}\n\nevent: synced\nid: a.1\ndata: {}\n\n`,
      );
      return;
    }
    const counts = new StatusCounts();
    listed.forEach(() => counts.move(undefined, 'UP'));
    const application = { name: 'ORDERS', instance: listed };
    const applications = { versions__delta: '1', apps__hashcode: counts.hash, application: [application] };
    response.end(JSON.stringify(url.endsWith('ORDERS') ? { application } : { applications }));
  });
  const count = (path: RegExp) => stub.requests.filter(({ url }) => path.test(url)).length;
  const put = async (instance: unknown) => {
    await eventually(() => expect(streams).toHaveLength(1));
    streams[0].write(`event: put\nid: a.2\ndata: ${JSON.stringify(instance)}\n\n`);
  };
  return { url: stub.url, put, fulls: () => count(/apps\/(\?|$)/), deltas: () => count(/delta/) };
}

describe('an unreadable instance is skipped with one warning', () => {
  it('by a client that polls, which keeps to deltas', async () => {
    const listed = [good('a'), bad('b'), null, good('c')];
    const { url, fulls, deltas } = await foreignRegistry(listed);
    const { sees, logs } = await startClient(url, { ...READER, ...FAST_POLLS });
    await sees('orders', 'a', 'c');
    await eventually(() => expect(deltas()).toBe(2));
    expect(fulls()).toBe(1);
    expect(warnings(logs)).toEqual([
      'Skipped the instance ORDERS/b, which cannot be read: port must be a number, but is "eighty". Skipped 1 more.',
    ]);

    listed.splice(0, 2, bad('a'), good('b'));
    await sees('orders', 'c', 'b');
    expect(warnings(logs)).toHaveLength(2);
  });

  it("in a stream's snapshot and events", async () => {
    const { url, put } = await foreignRegistry([good('a'), bad('b')], true);
    const { sees, logs } = await startClient(url, READER);
    await put(good('c'));
    await sees('orders', 'a', 'c');
    await put(bad('a'));
    await put(bad('b'));
    await put(good('d'));
    await sees('orders', 'c', 'd');
    expect(warnings(logs)).toEqual([
      expect.stringContaining('ORDERS/b'),
      expect.stringContaining('ORDERS/a'),
    ]);
  });

  it('in a remote region, which is still followed by delta', async () => {
    const { url, fulls, deltas } = await foreignRegistry([good('a'), bad('b')]);
    const home = await startRegistry({
      keys: {
        'eureka.server.remote-region-urls-with-name.east': url,
        'eureka.server.remote-region-registry-fetch-interval': 1,
      },
    });
    await eventually(() => expect(deltas()).toBe(2));
    expect([await home.listed(), fulls()]).toEqual([{ 'ORDERS/a': 'UP' }, 1]);
    expect(warnings(home.logs)).toEqual([expect.stringMatching(/east.*ORDERS\/b/)]);
  });

  it("in an Eureka peer's copy", async () => {
    const { url } = await foreignRegistry([good('a'), bad('b')]);
    const node = await startRegistry({ keys: { ...READER, 'eureka.client.service-url.defaultZone': url } });
    await eventually(async () => expect(await node.listed()).toEqual({ 'ORDERS/a': 'UP' }));
    expect(warnings(node.logs)).toEqual([expect.stringContaining('ORDERS/b')]);
  });

  it.each([[['instances']], [['instances', 'orders']]])('by muster %s', async (args) => {
    const { url } = await foreignRegistry([good('a'), bad('b')]);
    const { code, stdout, stderr } = await muster([...args, '--json', '--url', url]);
    expect([code, JSON.parse(stdout)]).toMatchObject([1, [{ instanceId: 'a' }]]);
    expect(stderr).toMatch(
      /^warning: Skipped the instance ORDERS\/b.*\nerror: The list is not complete.*\n$/,
    );
  });

  it('by muster watch', async () => {
    const { url, put } = await foreignRegistry([good('a'), bad('b')], true);
    const command = new MusterCommand(['watch', '--url', url]);
    await put(bad('a'));
    await eventually(() => expect(command.stdout).toContain('removed'));
    await command.close();
    expect(warnings(command.stderr.split('\n'))).toHaveLength(2);
  });
});
