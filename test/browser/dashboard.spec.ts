import { request } from 'node:http';
import { describe, expect, it } from '@jest/globals';
import { eventually } from '../support/eventually.js';
import { FakeClock } from '../support/fake-clock.js';
import { anInstance } from '../support/instances.js';
import { startRegistry } from '../support/registry-app.js';
import { button, overflow, rootOf, see, serve, statusOf, useBrowser, visit } from './pages.js';

useBrowser();

describe('the dashboard', () => {
  it('follows the registry without a reload, and says when it has lost it', async () => {
    const registry = await startRegistry({ keys: { 'eureka.environment': 'staging' } });
    const { page, complaints, headers } = await visit(rootOf(registry));
    await see(page, `defaultZone=${registry.url}`);
    await see(page, 'staging');
    await registry.register('ORDERS', 'orders-1', { metadata: { zone: 'west', weight: '40' } });
    await see(page, 'weight=40');
    expect(await page.locator('tbody tr').innerText()).toMatch(
      /orders-1.*host.example:8080.*Up.*west.*s ago/s,
    );
    expect(headers['content-security-policy']).toContain("default-src 'none'");
    expect(complaints).toEqual([]);

    await registry.close();
    await see(page, 'The registry does not answer');
    await see(page, 'orders-1');
  });

  it('shows markup in every registered field as text, and links only http', async () => {
    const registry = await startRegistry();
    const markup = (name: string) => `"'><img src=x onerror=alert(1)><script>alert(2)</script>{{${name}}}`;
    const names = [
      'hostName',
      'ipAddr',
      'vipAddress',
      'secureVipAddress',
      'asgName',
      'appGroupName',
      'secureHealthCheckUrl',
    ];
    const [app, id] = [markup('app').toUpperCase(), `${markup('id')}/../?#%`];
    await registry.register(app, id, {
      ...Object.fromEntries(names.map((name) => [name, markup(name)])),
      sid: markup('sid'),
      statusPageUrl: 'javascript:alert(3)//http://',
      homePageUrl: 'data:text/html,<script>alert(4)</script>',
      healthCheckUrl: 'https://probe:hunter2@host.example/@a/"><b>',
      metadata: { zone: markup('zone'), [markup('key')]: markup('value'), 'user.password': 'hunter2' },
      dataCenterInfo: { name: 'Amazon', metadata: { 'instance-id': markup('ec2'), 'ami-id': markup('ami') } },
    });
    const { page, complaints } = await visit(rootOf(registry));
    const expectOnlyText = async (links: string[]) => {
      expect(await page.locator('body script, body img:not(h1 img)').count()).toBe(0);
      const hrefs = await page.evaluate('[...document.links].map((a) => a.getAttribute("href"))');
      expect((hrefs as string[]).filter((href) => !href.startsWith('#'))).toEqual(links);
      expect(await page.content()).not.toContain('hunter2');
    };
    await page.locator('.applications').getByText(app).click();
    await see(page, `${markup('ami')} × 1`);
    await expectOnlyText([]);

    await button(page, id).click();
    const drawer = page.getByRole('dialog');
    await drawer.getByText('Secure VIP').waitFor();
    const shown = (await drawer.innerText()).toLowerCase();
    for (const name of [...names, 'app', 'id', 'zone', 'key', 'value', 'ec2']) {
      expect(shown).toContain(markup(name).toLowerCase());
    }
    await expectOnlyText(['https://host.example/@a/%22%3E%3Cb%3E']);
    await drawer.getByRole('button', { name: 'Take out' }).click();
    await button(page, 'Take out of service').click();
    await see(page, `${id} was taken out of service.`);
    expect(registry.core.registry.find(app, id)?.status).toBe('OUT_OF_SERVICE');

    await page.goto(`${rootOf(registry)}lastn`);
    await see(page, `${app} ${id} was overridden to OUT_OF_SERVICE by 127.0.0.1 in the dashboard`);
    await expectOnlyText([]);
    expect(complaints).toEqual([]);
  });

  it('takes an instance out and puts it back by keyboard, and keeps the focus while rows move', async () => {
    const registry = await startRegistry();
    for (const id of ['canary-2', 'stable-1']) await registry.register('ORDERS', id);
    const { page, complaints } = await visit(rootOf(registry));
    const focused = () => page.evaluate('document.activeElement.ariaLabel');
    await see(page, 'stable-1');
    await page.keyboard.press('/');
    await page.keyboard.type('CANARY');
    await page.getByText('stable-1').waitFor({ state: 'detached' });
    await button(page, 'Skip to the instances').press('Enter');
    expect(await page.evaluate('document.activeElement.textContent')).toBe('canary-2');
    for (let presses = 0; presses < 20 && (await focused()) !== 'Take out canary-2'; presses++) {
      await page.keyboard.press('Tab');
    }
    await registry.register('ORDERS', 'canary-1');
    await see(page, 'canary-1');
    expect(await focused()).toBe('Take out canary-2');

    for (const key of ['Enter', 'Escape']) await page.keyboard.press(key);
    expect(statusOf(registry, 'canary-2')).toBe('UP');
    for (const key of ['Enter', 'Tab', 'Enter']) await page.keyboard.press(key);
    await eventually(async () => expect(await focused()).toBe('Put back canary-2'));
    expect([statusOf(registry, 'canary-1'), statusOf(registry, 'canary-2')]).toEqual([
      'UP',
      'OUT_OF_SERVICE',
    ]);
    await page.keyboard.press('Enter');
    await eventually(() => expect(statusOf(registry, 'canary-2')).toBe('UP'));
    expect(complaints).toEqual([]);
  });

  it('explains self-preservation and charts the renewals, in the dark on a narrow screen', async () => {
    const clock = new FakeClock();
    const registry = await startRegistry({ clock });
    const { core } = registry;
    for (let n = 0; n < 10; n++) core.registry.register(anInstance({ id: `${'long'.repeat(50)}-${n}` }));
    for (let second = 1; second <= 120; second++) {
      clock.advance(1000);
      for (const { record } of [...core.table.entries()].slice(0, 4))
        core.registry.renew(record.app, record.id);
      core.evictor.sweepOnce();
      if (second % 5 === 0) core.renewalRate.sample();
    }
    const { page, complaints } = await visit(rootOf(registry), {
      colorScheme: 'dark',
      viewport: { width: 360, height: 700 },
    });
    await see(page, '6 of 10 instances have stopped renewing');
    await page.getByRole('img', { name: /renewals in the last minute, against a threshold of 17/ }).waitFor();
    expect(
      (await page.locator('polyline.measured').getAttribute('points'))!.split(' ').length,
    ).toBeGreaterThan(23);
    await page.getByRole('link', { name: 'Show the silent instances' }).click();
    await eventually(async () => expect(await page.locator('tbody tr').count()).toBe(6));
    expect(await overflow(page)).toBe(0);

    const background = () => page.evaluate('getComputedStyle(document.documentElement).backgroundColor');
    expect(await background()).toBe('rgb(14, 17, 23)');
    await button(page, 'Switch between light and dark').click();
    expect(await background()).toBe('rgb(244, 245, 248)');
    for (const [tab, text] of [
      ['Events', 'Recent events'],
      ['Node and peers', 'No, self-preservation is on'],
    ] as const) {
      await page.getByRole('link', { name: tab }).click();
      await see(page, text);
      expect(await overflow(page)).toBe(0);
    }
    expect(complaints).toEqual([]);
  });

  it('pages and searches 100,000 instances, with 50 in the page', async () => {
    const registry = await startRegistry({ clock: new FakeClock() });
    for (let n = 0; n < 100_000; n++)
      registry.core.registry.register(anInstance({ app: `APP-${n % 500}`, id: `pod-${n}` }));
    const { page, complaints } = await visit(rootOf(registry));
    await page.getByRole('navigation', { name: 'Pages of instances' }).getByText('Next').click();
    await see(page, '51–100 of 100,000');
    expect(await page.locator('tbody tr').count()).toBe(50);
    await page.getByRole('searchbox').fill('pod-99999');
    await button(page, 'pod-99999').waitFor();
    expect(await page.locator('tbody tr').count()).toBe(1);
    expect(complaints).toEqual([]);
  });

  it('shows its peers', async () => {
    const peer = await startRegistry();
    const registry = await startRegistry({
      keys: { 'eureka.client.service-url.defaultZone': peer.url.replace('//', '//node:hunter2@') },
    });
    const { page } = await visit(`${rootOf(registry)}#view=node`);
    await page.getByText('Reachable', { exact: true }).waitFor();
    expect(await page.getByRole('link', { name: peer.url }).getAttribute('href')).toBe(rootOf(peer));
    expect(await page.content()).not.toContain('hunter2');
  });

  it('works at another path, behind a proxy with a prefix and a login, and offers only what the role allows', async () => {
    const registry = await startRegistry({
      keys: {
        'server.servlet.context-path': '/registry',
        'eureka.dashboard.path': '/ops/board',
        'muster.security.users[0].name': 'olga',
        'muster.security.users[0].password': 'test-password',
        'muster.security.users[0].roles': 'read,operate',
        'muster.security.users[0].apps': 'orders',
      },
    });
    registry.core.registry.register(anInstance());
    registry.core.registry.register(anInstance({ app: 'BILLING', id: 'billing-1' }));
    const proxy = await serve((incoming, outgoing) => {
      const { method, headers, url } = incoming;
      if (!url!.startsWith('/tools/')) {
        outgoing.writeHead(404).end();
        return;
      }
      const target = {
        host: '127.0.0.1',
        port: registry.port,
        path: url!.slice('/tools'.length),
        method,
        headers,
      };
      const onward = request(target, (reply) =>
        reply.pipe(outgoing.writeHead(reply.statusCode!, reply.headers)),
      );
      incoming.pipe(onward.on('error', () => outgoing.destroy()));
    });
    const { page, complaints } = await visit(
      `${proxy.replace('//', '//olga:test-password@')}/tools/registry/ops/board`,
    );
    await button(page, 'Take out orders-1').click();
    await button(page, 'Take out of service').click();
    await button(page, 'Put back orders-1').waitFor();
    expect(await button(page, 'Take out billing-1').count()).toBe(0);
    await see(page, 'The login olga does not have it for BILLING.');
    expect(registry.logs.join()).toContain('OUT_OF_SERVICE by olga at 127.0.0.1 in the dashboard');
    expect(complaints).toEqual([]);
  });

  it("does nothing for another origin's page", async () => {
    const registry = await startRegistry();
    await registry.register('ORDERS', 'a');
    const { page } = await visit(await serve((_, outgoing) => outgoing.end('another origin')));
    const attempt = (path: string) =>
      page.evaluate(
        (url) =>
          fetch(url, { method: 'PUT', headers: { 'x-muster-dashboard': '1' } }).then(
            () => 'sent',
            () => 'refused',
          ),
        registry.url + path,
      );
    expect(await attempt('muster/dashboard/out-of-service/ORDERS?id=a')).toBe('refused');
    expect(await attempt('apps/ORDERS/a/status?value=OUT_OF_SERVICE')).toBe('refused');
    expect(statusOf(registry, 'a')).toBe('UP');
  });
});
