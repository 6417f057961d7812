import { request } from 'node:http';
import { afterEach, describe, expect, it } from '@jest/globals';
import { Cluster } from '#registry-server/cluster/shared/cluster';
import { whenOpen } from '../../support/cluster-contract.js';
import { eventually } from '../../support/eventually.js';
import { peerKeys, urlAt } from '../../support/peer-keys.js';
import { freePort } from '../../support/processes.js';
import { closeRegistries, type RegistryApp, startRegistry } from '../../support/registry-app.js';
import { RegistryHttp } from '../../support/registry-http.js';
import { closeStubs, stubDns, stubServer } from '../../support/stub-servers.js';
import { TcpRelay } from '../../support/tcp-relay.js';

const LONG_WAIT = { 'muster.cluster.start-wait': '1h' };
const peersOf = (node: RegistryApp) => node.app.get(Cluster).peers();
const expectListed = (node: RegistryHttp, wanted: Record<string, string>) =>
  eventually(async () => expect(await node.listed()).toEqual(wanted));

afterEach(async () => {
  await closeRegistries();
  await closeStubs();
});

describe('a lone node', () => {
  it('with no settings has no peer, lists nothing and is ready at once', async () => {
    const node = await startRegistry({ keys: LONG_WAIT });
    expect([await node.listed(), peersOf(node)]).toEqual([{}, []]);
  });

  it('with only its own URL, however spelt, is ready at once', async () => {
    const [port, mapped] = [await freePort(), urlAt(await freePort())];
    const urls = [port, `http://user:secret@LOCALHOST:${port}/eureka`, mapped];
    const node = await startRegistry({
      port,
      keys: peerKeys(urls, { ...LONG_WAIT, 'eureka.server.my-url': mapped }),
    });
    expect([await node.listed(), peersOf(node)]).toEqual([{}, []]);
  });

  it('recognises itself behind a port mapping, and lists itself as Eureka does', async () => {
    const port = await freePort();
    const relay = await TcpRelay.to(port);
    const keys = {
      ...LONG_WAIT,
      'eureka.client.register-with-eureka': true,
      'spring.application.name': 'registry',
    };
    const node = await startRegistry({ port, keys: peerKeys([relay.port], keys) });
    const { application } = await eventually(() => node.json('apps/REGISTRY')).finally(() => relay.close());
    expect(application.instance).toMatchObject([
      { status: 'UP', port: { $: port }, isCoordinatingDiscoveryServer: 'true' },
    ]);
    expect(peersOf(node)).toEqual([]);
  });

  it('refuses to start with a peer URL that is none', async () => {
    await expect(startRegistry({ keys: peerKeys(['peer2:8761']) })).rejects.toThrow('is not a registry URL');
    await expect(startRegistry({ keys: peerKeys([1], { 'eureka.server.my-url': 'me' }) })).rejects.toThrow(
      'my-url',
    );
  });

  it('answers a malformed message of the peer protocol with its cause', async () => {
    const node = await startRegistry();
    for (const route of ['exchange', 'compare', 'copy']) {
      for (const body of ['', 'null', '{"next":7,"sums":"AAAA","firstBucket":0}']) {
        expect(await node.status('POST', `muster/peer/v1/${route}`, body)).toBe(400);
      }
    }
    expect(await node.status('POST', 'muster/peer/v1/copy', { next: 'expired' })).toBe(410);
  });
});

describe('a node with peers', () => {
  it('takes writes and heartbeats but answers lists with 403, until a peer is ready', async () => {
    const other = await freePort();
    const node = await startRegistry({ keys: peerKeys([other], LONG_WAIT) });
    await node.register('ORDERS', 'early');
    expect([await node.status('PUT', 'apps/ORDERS/early'), await node.status('GET', 'apps')]).toEqual([
      200, 403,
    ]);
    const peer = await startRegistry({ port: other });
    for (const either of [node, peer]) await expectListed(either, { 'ORDERS/early': 'UP' });
  });

  it('reports a peer from real exchanges, whatever host name it advertises, and withdraws itself from it', async () => {
    const peer = await startRegistry({ keys: { 'eureka.instance.hostname': 'elsewhere.example' } });
    const own = { 'eureka.client.register-with-eureka': true, 'eureka.instance.instance-id': 'self' };
    const leaving = await startRegistry({ keys: peerKeys([peer.port], own) });
    const node = await startRegistry({ keys: peerKeys([peer.port]) });
    await expectListed(peer, { 'UNKNOWN/self': 'UP' });
    await leaving.close();
    expect(await peer.listed()).toEqual({});

    const expectStats = (wanted: Record<string, unknown>) =>
      eventually(async () => expect((await node.json('status')).applicationStats).toMatchObject(wanted));
    await expectStats({
      'available-replicas': `${peer.url},`,
      'peer-1-kind': 'muster',
      'peer-1-last-error': '',
    });
    await peer.close();
    await expectStats({
      'unavailable-replicas': `${peer.url},`,
      'peer-1-last-contact': expect.stringMatching(/^\d{4}-/),
      'peer-1-last-error': expect.stringContaining('refused the connection'),
    });
  });

  it("logs in with the URL's credentials or else its own, and shows neither", async () => {
    const password = 'p@ss!:%/';
    const login = { 'spring.security.user.name': 'ops', 'spring.security.user.password': password };
    const peer = await startRegistry({ keys: login });
    const authorization = `Basic ${btoa(`ops:${password}`)}`;
    await new RegistryHttp(peer.url, { authorization }).register('ORDERS', 'one');
    const at = (secret: string) => peer.url.replace('//', `//ops:${encodeURIComponent(secret)}@`);

    const byUrl = await startRegistry({ keys: peerKeys([at(password)]) });
    const byOwn = await startRegistry({ keys: peerKeys([peer.url], login) });
    const wrong = await startRegistry({ keys: peerKeys([at('p@ss-wrong')]) });
    await expectListed(byUrl, { 'ORDERS/one': 'UP' });
    await expectListed(new RegistryHttp(byOwn.url, { authorization }), { 'ORDERS/one': 'UP' });
    await eventually(() => expect(peersOf(wrong)[0]?.lastError).toContain('answered 401'));
    await expectListed(wrong, {});
    const shown = [
      ...wrong.logs,
      ...(await Promise.all([byUrl, wrong].map(async (node) => (await node.send('GET', 'status')).text))),
    ];
    expect(shown.join()).not.toMatch(/p(@|%40)ss/);
  });

  it('replicates under a context path, and through a proxy that strips a prefix', async () => {
    const underPath = await startRegistry({ keys: { 'server.servlet.context-path': '/registry' } });
    const behindProxy = await startRegistry();
    const proxy = await stubServer((incoming, outgoing) => {
      const { method, headers, url } = incoming;
      const target = {
        host: '127.0.0.1',
        port: behindProxy.port,
        path: url!.replace('/registry', ''),
        method,
        headers,
      };
      const forwarded = request(target, (reply) =>
        reply.pipe(outgoing.writeHead(reply.statusCode!, reply.headers)),
      );
      incoming.pipe(forwarded.on('error', () => outgoing.destroy()));
    });
    await startRegistry({ keys: peerKeys([underPath.url, `${proxy.origin}/registry/eureka/`]) });
    await underPath.register('ORDERS', 'one');
    await expectListed(behindProxy, { 'ORDERS/one': 'UP' });
  });

  it('takes peers from every zone of its region', async () => {
    const [near, far] = [await startRegistry(), await startRegistry()];
    const keys = {
      'eureka.client.availability-zones.us-east-1': 'a,b',
      'eureka.client.service-url.a': near.url,
      'eureka.client.service-url.b': far.url,
    };
    const node = await startRegistry({ keys });
    await whenOpen(node);
    expect(peersOf(node).map(({ url }) => url)).toEqual([near.url, far.url].sort());
  });

  it('finds its peers in DNS once the records appear, and follows them', async () => {
    const peer = await startRegistry();
    const records: Record<string, string> = {};
    const keys = {
      'eureka.client.use-dns-for-fetching-service-urls': true,
      'eureka.client.eureka-server-d-n-s-name': 'fleet.test',
      'eureka.client.eureka-server-port': peer.port,
      'eureka.client.eureka-service-url-poll-interval-seconds': 1,
      'eureka.server.peer-eureka-nodes-update-interval-ms': 100,
      'muster.client.dns-servers': await stubDns(records),
    };
    const node = await startRegistry({ keys });
    const expectPeer = (url: string) =>
      eventually(() => expect(peersOf(node)).toMatchObject([{ url, reachable: true }]));
    await eventually(() => expect(node.logs.join()).toContain('Cannot find the peers'));
    Object.assign(records, { 'txt.us-east-1.fleet.test': 'a.fleet.test', 'txt.a.fleet.test': '127.0.0.1' });
    await expectPeer(peer.url);
    records['txt.a.fleet.test'] = 'localhost';
    await expectPeer(urlAt(peer.port, 'localhost'));
  });
});
