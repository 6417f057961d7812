import { afterEach, describe, expect, it } from '@jest/globals';
import { Test } from '@nestjs/testing';
import { lastValueFrom, map, toArray } from 'rxjs';
import {
  DiscoveryClient,
  DiscoveryClientModule,
  DiscoveryHttp,
  LoadBalancer,
  ServiceRegistration,
  StrategyFactory,
} from '#discovery-client/index';
import {
  DiscoveryTestingModule,
  InMemoryDiscoveryClient,
  overrideDiscovery,
} from '#discovery-client/testing/index';
import { closeProviders, provider } from './providers.js';

afterEach(closeProviders);

const boot = async (builder) => (await builder.compile()).init();
const testing = (...args) =>
  boot(Test.createTestingModule({ imports: [DiscoveryTestingModule.forRoot(...args)] }));

describe('nest-muster/testing', () => {
  it('gives fixed instances, tells watchers of their own changes, and ends with the app', async () => {
    const app = await testing({ Orders: [{ uri: 'https://[::1]', zone: 'east' }] });
    const discovery = app.get(DiscoveryClient);
    expect(discovery.getServices()).toEqual(['orders']);
    expect(discovery.getInstances('ORDERS')).toMatchObject([
      { serviceId: 'ORDERS', host: '::1', port: 443, secure: true, uri: 'https://[::1]:443', zone: 'east' },
    ]);
    const counts = lastValueFrom(
      discovery.watch('orders').pipe(
        map(({ length }) => length),
        toArray(),
      ),
    );
    app.get(InMemoryDiscoveryClient).setInstances('billing', ['http://billing.example']);
    app.get(InMemoryDiscoveryClient).setInstances('orders', []);
    app.get(ServiceRegistration).setStatus('DOWN');
    expect(app.get(ServiceRegistration).instance.status).toBe('DOWN');
    await app.close();
    expect(await counts).toEqual([1, 0]);
  });

  it.each(['localhost:3000', 'http://orders.example/api', ''])('refuses the address "%s"', (uri) => {
    expect(() => new InMemoryDiscoveryClient({ orders: [uri] })).toThrow('needs a URL such as');
  });

  it('cuts a whole app off from its registry', async () => {
    const registry = await provider();
    const orders = await provider();
    const client = { serviceUrl: { defaultZone: `${registry.uri}/eureka` } };
    const builder = Test.createTestingModule({
      imports: [DiscoveryClientModule.forRoot({ eureka: { client } })],
    });
    const app = await boot(overrideDiscovery(builder, new InMemoryDiscoveryClient({ orders: [orders.uri] })));
    await app.get(DiscoveryHttp).fetch('http://orders/');
    await app.close();
    expect([registry.seen.length, orders.seen.length]).toEqual([0, 1]);
  });
});

describe('replacing a part of the balancer', () => {
  it('picks by a provided strategy', async () => {
    const last = { create: () => ({ pick: (candidates) => candidates.at(-1) }) };
    const providers = [{ provide: StrategyFactory, useValue: last }];
    const app = await testing({ orders: ['http://a.example', 'http://b.example'] }, { providers });
    expect([1, 2].map(() => app.get(LoadBalancer).choose('orders').host)).toEqual(['b.example', 'b.example']);
    await app.close();
  });

  it('calls what a provided LoadBalancer chooses', async () => {
    const orders = await provider();
    class Fixed extends LoadBalancer {
      choose = () => new InMemoryDiscoveryClient({ orders: [orders.uri] }).getInstances('orders')[0];
    }
    const app = await testing({}, { providers: [{ provide: LoadBalancer, useClass: Fixed }] });
    expect(await (await app.get(DiscoveryHttp).fetch('http://orders/')).text()).toBe('ok');
    await app.close();
  });
});
