import { request } from 'node:http';
import { Agent as SecureAgent } from 'node:https';
import { text } from 'node:stream/consumers';
import axios from 'axios';
import { balancedAdapter } from '#discovery-client/balancing/adapters/axios';
import { DiscoveryAgent, DiscoveryHttp, ServiceCaller } from '#discovery-client/index';

// This makes Node's `fetch` create its global dispatcher. Otherwise importing undici would install undici's own
// instead.
await fetch('data:,');
const { Agent } = await import('undici');

export const dispatcherTrusting = (ca: string) => new Agent({ connect: { ca } });

/**
 * Calls the service `orders` through one HTTP client. Among the options, `ca` is a certificate authority to trust, and
 * `giveUpMs` is a time limit that is set in the client's own way, such as axios's `timeout`.
 */
export type Ask = (app, options?: Record<string, any>) => Promise<{ status: number; body: string }>;

const byFetch: Ask = async (app, { path = '/', ca, giveUpMs, ...init } = {}) => {
  if (ca) init.dispatcher = dispatcherTrusting(ca);
  if (giveUpMs) init.signal = AbortSignal.timeout(giveUpMs);
  const response = await app.get(DiscoveryHttp).fetch(`http://orders${path}`, init);
  return { status: response.status, body: await response.text() };
};

const byAxios: Ask = async (app, { path = '/', ca, giveUpMs, ...config } = {}) => {
  const { status, data } = await axios(`http://orders${path}`, {
    adapter: balancedAdapter(app.get(ServiceCaller)),
    httpsAgent: ca && new SecureAgent({ ca }),
    timeout: giveUpMs,
    proxy: false,
    validateStatus: null,
    responseType: 'text',
    ...config,
  });
  return { status, body: data };
};

const byAgent: Ask = (app, { path = '/', giveUpMs, ...options } = {}) =>
  new Promise((resolve, reject) => {
    const sent = request(`http://orders${path}`, {
      agent: app.get(DiscoveryAgent),
      timeout: giveUpMs,
      ...options,
    });
    sent
      .on('response', (response) =>
        text(response).then((body) => resolve({ status: response.statusCode, body }), reject),
      )
      .on('timeout', () => sent.destroy())
      .on('error', reject)
      .end();
  });

export const HTTP_CLIENTS: [string, Ask][] = [
  ['fetch', byFetch],
  ['axios', byAxios],
  ['the agent', byAgent],
];
