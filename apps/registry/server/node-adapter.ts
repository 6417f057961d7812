import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import type { NestApplicationOptions } from '@nestjs/common';
import { AbstractHttpAdapter } from '@nestjs/core';
import Router from 'router';

function unsupported(): never {
  throw new Error('The standalone server has routes, and no other feature of an HTTP platform');
}

/**
 * Nest on `node:http` and Express's router. The command must run wherever the package is installed, and a
 * platform as a dependency would put Express, in one major version of Nest, into every app that uses the client.
 */
export class NodeAdapter extends AbstractHttpAdapter<Server, IncomingMessage, ServerResponse> {
  constructor(private readonly router: Router.Router = Router()) {
    super(router);
  }

  getType(): string {
    return 'node';
  }

  initHttpServer({ httpsOptions }: NestApplicationOptions): void {
    this.httpServer = httpsOptions ? createTlsServer(httpsOptions) : createServer();
    // Nest's own handlers answer what matches nothing, so a request gets past the router only if they fail.
    this.httpServer.on('request', (request, response) =>
      this.router(request, response, () => response.destroy()),
    );
  }

  override listen(...args: unknown[]): Server {
    return this.httpServer.listen(...(args as Parameters<Server['listen']>));
  }

  close(): Promise<unknown> {
    return new Promise((closed) => this.httpServer.close(closed));
  }

  setErrorHandler(handler: Function): void {
    this.use(handler);
  }

  setNotFoundHandler(handler: Function): void {
    this.use(handler);
  }

  getRequestMethod(request: IncomingMessage): string | undefined {
    return request.method;
  }

  getRequestUrl(request: Router.Request): string {
    return request.originalUrl;
  }

  isHeadersSent(response: ServerResponse): boolean {
    return response.headersSent;
  }

  status(response: ServerResponse, statusCode: number): void {
    response.statusCode = statusCode;
  }

  /** Only Nest's error handlers come here: the registry writes its own replies. */
  reply(response: ServerResponse, body: unknown, statusCode: number = response.statusCode): void {
    response.writeHead(statusCode, { 'content-type': 'application/json' }).end(JSON.stringify(body));
  }

  end(response: ServerResponse, message?: string): void {
    response.end(message);
  }

  appendHeader = unsupported;
  applyVersionFilter = unsupported;
  createMiddlewareFactory = unsupported;
  enableCors = unsupported;
  getHeader = unsupported;
  getRequestHostname = unsupported;
  redirect = unsupported;
  registerParserMiddleware = unsupported;
  render = unsupported;
  setHeader = unsupported;
  setViewEngine = unsupported;
  useStaticAssets = unsupported;
}
