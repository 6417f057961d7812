import { registration } from './instances.js';

const JSON_HEADERS = { accept: 'application/json', 'content-type': 'application/json' };

/** Makes plain HTTP calls to a registry, without Muster's own client. `url` must end in `/eureka/`. */
export class RegistryHttp {
  constructor(
    readonly url: string,
    readonly headers: Record<string, string> = {},
  ) {}

  /** Sends a request and reads the whole response. A `body` that is not a string or a buffer is sent as JSON. */
  async send(method: string, path: string, body?: unknown, headers: Record<string, string> = {}) {
    const raw = body === undefined || typeof body === 'string' || body instanceof Uint8Array;
    const attempt = () =>
      fetch(this.url + path, {
        method,
        body: raw ? body : JSON.stringify(body),
        headers: { ...JSON_HEADERS, ...this.headers, ...headers },
      });
    // A failed request is tried twice more, because the connection pool of `fetch` may still hold dead connections to
    // an earlier server on the same port.
    const response = await attempt().catch(attempt).catch(attempt);
    return { status: response.status, headers: response.headers, text: await response.text() };
  }

  async status(method: string, path: string, body?: unknown, headers: Record<string, string> = {}) {
    return (await this.send(method, path, body, headers)).status;
  }

  /** Fetches `path` and returns the parsed JSON. Throws unless the response has status 200. */
  async json(path: string) {
    const { status, text } = await this.send('GET', path);
    if (status !== 200) throw new Error(`GET ${path} answered ${status} ${text}`);
    return JSON.parse(text);
  }

  /** Registers an instance, and throws unless the status is 204. `fields` uses the field names of Eureka's JSON. */
  async register(app: string, id: string, fields: Record<string, unknown> = {}) {
    const { status, text } = await this.send(
      'POST',
      `apps/${encodeURIComponent(app)}`,
      registration(app, id, fields),
    );
    if (status !== 204) throw new Error(`Registering ${id} answered ${status} ${text}`);
  }

  /** Fetches a list of applications, and returns the status of each instance in it under the key `APP/id`. */
  async listed(path = 'apps'): Promise<Record<string, string>> {
    const { applications } = await this.json(path);
    return Object.fromEntries(
      applications.application.flatMap((app: any) =>
        app.instance.map((instance: any) => [`${app.name}/${instance.instanceId}`, instance.status]),
      ),
    );
  }
}
