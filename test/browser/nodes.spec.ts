import { describe, expect, it } from '@jest/globals';
import { eventually } from '../support/eventually.js';
import { startMuster } from '../support/muster-process.js';
import { freePort } from '../support/processes.js';
import { startRegistry } from '../support/registry-app.js';
import { button, rootOf, rowOf, see, useBrowser, visit } from './pages.js';

useBrowser();

describe('the node behind the page', () => {
  it('is plainly not live while it is frozen, wherever the page is scrolled, and old rows pass for no filter', async () => {
    const node = await startMuster();
    for (let n = 10; n < 50; n++) await node.register('ORDERS', `pod-${n}`);
    const { page } = await visit(rootOf(node));
    const banner = page.locator('.outage');
    await button(page, 'pod-49').scrollIntoViewIfNeeded();
    // The page must notice by itself that an answer is late. No request may have to time out first.
    await page.evaluate('AbortSignal.timeout = () => new AbortController().signal; undefined');
    node.program.signal('SIGSTOP');
    await banner.getByText('Not live. The registry does not answer.').waitFor();
    expect(await page.evaluate('scrollY')).toBeGreaterThan(1000);
    expect(await banner.boundingBox()).toMatchObject({ y: 0 });
    expect(await page.title()).toMatch(/^Not live/);

    await page.getByRole('searchbox').fill('pod-11');
    await see(page, 'Nothing can be shown here until the registry answers');
    expect(await page.getByRole('row').count()).toBe(0);
    expect(await page.getByRole('link', { name: /^Up/ }).innerText()).toBe('Up');

    node.program.signal('SIGCONT');
    await banner.waitFor({ state: 'detached' });
    await button(page, 'pod-11').click();
    await see(page, 'Host name');
    await node.program.stop('SIGKILL');
    await page.getByRole('dialog').getByText('Not live.').waitFor();
  });

  it('tells who changed what on its peer, and no registration that did not happen', async () => {
    const ports = [await freePort(), await freePort()];
    const keys = {
      'eureka.client.service-url.defaultZone': ports.map((port) => `http://127.0.0.1:${port}/eureka/`).join(),
    };
    const node = await startRegistry({ port: ports[0], keys });
    const peer = await startRegistry({ port: ports[1], keys });
    const change = (route: string, body: object) =>
      node.send('PUT', `muster/dashboard/${route}`, body, { 'x-muster-dashboard': '1' });
    await node.register('ORDERS', 'pod-1', { metadata: { version: '1' } });
    await eventually(() => expect(peer.core.registry.find('ORDERS', 'pod-1')).toBeDefined(), 60_000);
    await change('split/ORDERS', { key: 'version', groups: [{ value: '1', percent: 100 }] });
    await change('metadata/ORDERS?id=pod-1', { key: 'weight', value: '5' });
    await change('service/ORDERS', { targets: [{ id: 'pod-1', step: 'take-out' }], warned: 'emptied' });

    const { page } = await visit(`${rootOf(peer)}#view=events&q=orders`);
    const author = 'by 127.0.0.1 in the dashboard';
    await see(page, `ORDERS had its split set to version=1:100 ${author}`);
    await see(page, `ORDERS pod-1 had its metadata edited ${author}: weight`);
    await see(page, `ORDERS pod-1 was overridden to OUT_OF_SERVICE ${author}`);
    expect(await page.getByText('Registered', { exact: true }).count()).toBeLessThanOrEqual(1);

    await page.getByRole('link', { name: 'pod-1' }).first().click();
    await page.getByRole('dialog').getByText('Override set').waitFor();
    await page.getByRole('dialog').getByRole('link', { name: 'ORDERS' }).click();
    await rowOf(page, 'pod-1')
      .getByText(new RegExp(`Taken out ${author}, .* ago`))
      .waitFor();
  });
});
