import { once } from 'node:events';
import { createServer, type RequestListener, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import { afterAll, afterEach, beforeAll, jest } from '@jest/globals';
import type { Browser, BrowserContextOptions, Page } from 'playwright-core';
import { anInstance } from '../support/instances.js';
import { stopPrograms } from '../support/processes.js';
import { closeRegistries, type RegistryApp } from '../support/registry-app.js';
import { launchChromium } from './chromium.js';

const servers: Server[] = [];
let browser: Browser;

/** Gives a spec file one browser, and closes the pages, servers and processes of each test after it. */
export function useBrowser() {
  jest.setTimeout(120_000);
  beforeAll(async () => {
    browser = await launchChromium();
  }, 120_000);
  afterAll(() => browser.close());
  afterEach(async () => {
    await Promise.all(browser.contexts().map((context) => context.close()));
    for (const server of servers.splice(0)) server.close().closeAllConnections();
    await Promise.all([closeRegistries(), stopPrograms()]);
  });
}

export const rootOf = (registry: { url: string }) => new URL('..', registry.url).href;
export const statusOf = (registry: RegistryApp, id: string) =>
  registry.core.registry.find('ORDERS', id)?.status;
export const button = (page: Page, name: string) => page.getByRole('button', { name, exact: true });
export const see = (page: Page, text: string | RegExp) => page.getByText(text).first().waitFor();
export const overflow = (page: Page) => page.evaluate('document.documentElement.scrollWidth - innerWidth');
export const rowOf = (page: Page, id: string) => page.getByRole('row').filter({ has: button(page, id) });
export const question = (page: Page) => page.locator('dialog.question');
/** Makes the page fetch its data now, as it does when its tab is shown again, to spare a test the wait. */
export const refresh = (page: Page) => page.evaluate('document.dispatchEvent(new Event("visibilitychange"))');

/**
 * Presses Enter, waits for `between`, and presses it again. The page is told that no time has passed, so that it is a
 * double press on a slow machine too.
 */
export async function pressEnterTwice(page: Page, between: () => Promise<unknown>) {
  await page.evaluate(
    'void Object.defineProperty(KeyboardEvent.prototype, "timeStamp", { value: 0, configurable: true })',
  );
  await page.keyboard.press('Enter');
  await between();
  await page.keyboard.press('Enter');
  await page.evaluate('delete KeyboardEvent.prototype.timeStamp');
}

/** Registers instances of ORDERS, each with the metadata that is given under its id. */
export function addOrders(registry: RegistryApp, instances: Record<string, Record<string, string>>) {
  for (const [id, metadata] of Object.entries(instances))
    registry.core.registry.register(anInstance({ id, metadata }));
}

/**
 * Opens `url` in a new browser context. The returned `complaints` collects everything that should not happen on the
 * page: script errors, violations of the content security policy, dialogs, and requests to any other host.
 */
export async function visit(url: string, options: BrowserContextOptions = {}) {
  const page = await (await browser.newContext({ locale: 'en-GB', ...options })).newPage();
  const complaints: string[] = [];
  page.on('pageerror', (error) => complaints.push(error.message));
  page.on('console', (message) => {
    if (message.type() === 'error') complaints.push(message.text());
  });
  page.on('dialog', (dialog) => {
    complaints.push(dialog.message());
    void dialog.dismiss();
  });
  page.on('request', (sent) => {
    if (new URL(sent.url()).host !== new URL(url).host) complaints.push(sent.url());
  });
  const response = await page.goto(url);
  return { page, complaints, headers: response!.headers() };
}

export async function serve(listener: RequestListener) {
  const server = createServer(listener).listen(0, '127.0.0.1');
  servers.push(server);
  await once(server, 'listening');
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}
