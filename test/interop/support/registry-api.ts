import { expect } from '@jest/globals';
import { Agent, request, type Dispatcher } from 'undici';
import { registration } from '../../support/instances.js';

export interface Access {
  /** `user:password` */
  login?: string;
  /** The PEM certificate to trust. */
  ca?: string;
  headers?: Record<string, string>;
}

/** Eureka's REST routes on one node, Java or Muster. `url` is a service URL with no final slash. */
export class RegistryApi {
  private readonly agent: Agent;

  constructor(
    readonly url: string,
    private readonly access: Access = {},
  ) {
    // Without keep-alive, a request never meets a connection of a node that has been replaced.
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

  /** `undefined` when the node does not have it. */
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
