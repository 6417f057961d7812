import { expect } from '@jest/globals';
import { Agent, request, type Dispatcher } from 'undici';
import { registration } from '../../support/instances.js';

export interface Access {
  /** The credentials for Basic auth, written as `user:password`. */
  login?: string;
  /** The PEM certificate to trust. */
  ca?: string;
  headers?: Record<string, string>;
}

/** A client for Eureka's REST API on one server, Java's or Muster's. `url` is the service URL, with no final slash. */
export class RegistryApi {
  private readonly agent: Agent;

  constructor(
    readonly url: string,
    private readonly access: Access = {},
  ) {
    // Keep-alive is off, so that a request never reuses a connection to a server that a test has since replaced.
    this.agent = new Agent({ pipelining: 0, connect: { ca: access.ca }, headersTimeout: 30_000 });
  }

  async send(method: Dispatcher.HttpMethod, path: string, body?: object) {
    const { login } = this.access;
    const response = await request(`${this.url}/${path}`, {
      method,
      dispatcher: this.agent,
      body: body && JSON.stringify(body),
      headers: {
        ...this.access.headers,
        accept: 'application/json',
        'content-type': body && 'application/json',
        authorization: login && `Basic ${btoa(login)}`,
      },
    });
    return { status: response.statusCode, text: await response.body.text() };
  }

  async write(method: 'PUT' | 'DELETE', path: string) {
    expect(await this.send(method, path)).toMatchObject({ status: 200 });
  }

  async register(app: string, id: string, fields: Record<string, unknown> = {}) {
    const leaseInfo = { renewalIntervalInSecs: 1200, durationInSecs: 3600 };
    const body = registration(app, id, { leaseInfo, ...fields });
    expect(await this.send('POST', `apps/${app}`, body)).toMatchObject({ status: 204 });
  }

  /** Fetches one instance, or returns `undefined` if the server does not list it. */
  async instance(app: string, id: string) {
    const { status, text } = await this.send('GET', `apps/${app}/${id}`);
    expect([200, 404]).toContain(status);
    return status === 200 ? JSON.parse(text).instance : undefined;
  }

  async instances(): Promise<Record<string, any>[]> {
    const answer = await this.send('GET', 'apps');
    expect(answer).toMatchObject({ status: 200 });
    return JSON.parse(answer.text).applications.application.flatMap((app) => app.instance);
  }
}
