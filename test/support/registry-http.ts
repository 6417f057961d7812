import { registration } from './instances.js';

const JSON_HEADERS = { accept: 'application/json', 'content-type': 'application/json' };

/** Plain HTTP calls to a registry, as curl would make them. `url` ends in `/eureka/`. */
export class RegistryHttp {
  constructor(
    readonly url: string,
    readonly headers: Record<string, string> = {},
  ) {}

  /** The whole answer, read. A body that is no string or buffer is sent as JSON. */
  async send(method: string, path: string, body?: unknown, headers: Record<string, string> = {}) {
    const raw = body === undefined || typeof body === 'string' || body instanceof Uint8Array;
    const attempt = () =>
      fetch(this.url + path, {
        method,
        body: raw ? body : JSON.stringify(body),
        headers: { ...JSON_HEADERS, ...this.headers, ...headers },
      });
    // The pool may still hold a connection to an earlier server on the same port.
    const response = await attempt().catch(attempt).catch(attempt);
    return { status: response.status, headers: response.headers, text: await response.text() };
  }

  async status(method: string, path: string, body?: unknown, headers: Record<string, string> = {}) {
    return (await this.send(method, path, body, headers)).status;
  }

  /** Throws unless the answer is 200. */
  async json(path: string) {
    const { status, text } = await this.send('GET', path);
    if (status !== 200) throw new Error(`GET ${path} answered ${status} ${text}`);
    return JSON.parse(text);
  }

  /** Throws unless the answer is 204. `fields` are Eureka's own. */
  async register(app: string, id: string, fields: Record<string, unknown> = {}) {
    const { status, text } = await this.send(
      'POST',
      `apps/${encodeURIComponent(app)}`,
      registration(app, id, fields),
    );
    if (status !== 204) throw new Error(`Registering ${id} answered ${status} ${text}`);
  }

  /** The status of every instance in a list document, by `APP/id`. */
  async listed(path = 'apps'): Promise<Record<string, string>> {
    const { applications } = await this.json(path);
    return Object.fromEntries(
      applications.application.flatMap((app: any) =>
        app.instance.map((instance: any) => [`${app.name}/${instance.instanceId}`, instance.status]),
      ),
    );
  }
}
