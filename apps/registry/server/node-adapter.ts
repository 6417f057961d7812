import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import type { NestApplicationOptions } from '@nestjs/common';
import { AbstractHttpAdapter } from '@nestjs/core';
import Router from 'router';

/**
 * The number of connections that may wait to be accepted. With Node's default of 511, part of a fleet that reconnects
 * all at once would have to try again a second later.
 */
const BACKLOG = 4096;

function unsupported(): never {
  throw new Error('The standalone server has routes, and no other feature of an HTTP platform');
}

/**
 * A minimal HTTP platform for Nest, built on `node:http` and Express's router. The `muster` command has to run wherever
 * the package is installed. Depending on @nestjs/platform-express for that would install Express, and tie one major
 * version of Nest, into every app that only wants the client.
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

  /** Nest passes the port, then the host if there is one, and its callback last. */
  override listen(port: string | number, ...rest: unknown[]): Server {
    const host = typeof rest[0] === 'string' ? rest[0] : undefined;
    return this.httpServer.listen({ port: Number(port), host, backlog: BACKLOG }, rest.at(-1) as () => void);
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

  /** Only Nest's error handlers call this, because the registry's controllers write their replies themselves. */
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
