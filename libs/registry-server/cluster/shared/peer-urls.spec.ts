import { describe, expect, it } from '@jest/globals';
import { loadConfiguration } from '#config';
import { namesOtherNodes } from './peer-urls.js';

const zone = (...hosts) =>
  `--eureka.client.service-url.defaultZone=${hosts.map((host) => `http://${host}/eureka/`)}`;
const namesOthers = (args, standalone = true) =>
  namesOtherNodes(loadConfiguration({ args, env: {} }), standalone);

describe('service URLs', () => {
  it.each([
    [[]],
    [[zone('localhost:8761')]],
    [[zone('eureka:secret@127.0.0.1:9000', 'localhost:9000'), '--server.port=9000']],
    [[zone('registry:8761'), '--eureka.instance.hostname=Registry']],
    [[zone('registry'), '--eureka.instance.hostname=registry', '--eureka.instance.non-secure-port=80']],
    [[zone('10.1.2.3:8761'), '--eureka.instance.ip-address=10.1.2.3']],
    [[zone('balancer'), '--eureka.server.my-url=http://balancer/eureka']],
  ])('name only the node itself: %j', (args) => {
    expect(namesOthers(args)).toBe(false);
  });

  it.each([
    [[zone('localhost:8762')]],
    [[zone('localhost:8761', 'peer2:8761')]],
    [[zone('peer2:8761'), '--eureka.instance.hostname=peer1']],
    [['--eureka.client.use-dns-for-fetching-service-urls=true']],
  ])('name another node: %j', (args) => {
    expect(namesOthers(args)).toBe(true);
  });

  it('may name any port of this machine for an embedded node whose port is not set', () => {
    expect(namesOthers([zone('localhost:3000')], false)).toBe(false);
    expect(namesOthers([zone('localhost:3000'), '--server.port=3001'], false)).toBe(true);
    expect(namesOthers([zone('peer2:3000')], false)).toBe(true);
  });
});
