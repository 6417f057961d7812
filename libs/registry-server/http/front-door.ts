import type { IncomingMessage, RequestListener, Server, ServerResponse } from 'node:http';
import { Injectable, Logger, type OnModuleInit } from '@nestjs/common';
import { HttpAdapterHost } from '@nestjs/core';
import { Deployment } from '../settings/deployment.js';
import { HttpSettings } from '../settings/http-settings.js';
import { Dispatcher } from './dispatcher.js';
import { admitted } from './route.js';
import { Router } from './router.js';

/** The part of an Express application that tells which routes it has. */
interface ExpressApp {
  readonly router?: {
    readonly stack: { route?: { methods: { get?: boolean } }; match(path: string): boolean }[];
  };
}

/**
 * The two ways in. Through Express, the door stands before the host's body parsers and sends an admitted call on
 * to its controller, past the host's middleware and guards. The fast lane answers before Express sees anything.
 */
@Injectable()
export class FrontDoor implements OnModuleInit {
  private installed = false;

  constructor(
    private readonly host: HttpAdapterHost,
    private readonly router: Router,
    private readonly dispatcher: Dispatcher,
    private readonly deployment: Deployment,
    private readonly settings: HttpSettings,
  ) {
    // A testing module gets its adapter only after its providers are built.
    if (host.httpAdapter) this.install();
    else host.init$.subscribe(() => this.install());
  }

  onModuleInit(): void {
    if (!this.installed) {
      throw new Error(
        'RegistryServerModule needs an HTTP app on @nestjs/platform-express: use NestFactory.create()',
      );
    }
    this.yieldToHostRoutes();
    if (this.settings.fastLane ?? this.deployment.standalone) this.openFastLane();
  }

  private install(): void {
    // `node` is the standalone server, which has Express's router.
    if (!['express', 'node'].includes(this.host.httpAdapter?.getType())) return;
    this.installed = true;
    this.host.httpAdapter.use((request: IncomingMessage, response: ServerResponse, next: () => void) => {
      const call = this.router.match(request, response, this.deployment.standalone);
      // A preflight is for the host's CORS middleware to answer.
      if (!call || (request.method === 'OPTIONS' && !this.deployment.standalone)) return next();
      const toController = (): void => {
        admitted.set(request, () => this.dispatcher.answer(call));
        const path = call.segments.map(encodeURIComponent).join('/');
        request.url = `/eureka/${path}${call.rawQuery && '?'}${call.rawQuery}`;
        next();
      };
      this.dispatcher.admit(call, toController, true);
    });
  }

  private openFastLane(): void {
    const server = this.host.httpAdapter.getHttpServer() as Server;
    const others = server.listeners('request') as RequestListener[];
    server.removeAllListeners('request').on('request', (request, response) => {
      const call = this.router.match(request, response, this.deployment.standalone);
      if (call) this.dispatcher.admit(call, this.dispatcher.answer, false);
      else for (const listener of others) listener(request, response);
    });
  }

  private yieldToHostRoutes(): void {
    const layers = this.host.httpAdapter.getInstance<ExpressApp>().router?.stack ?? [];
    for (const path of this.router.aliasPaths) {
      if (!layers.some((layer) => layer.route?.methods.get && layer.match(path))) continue;
      this.router.dropAlias(path);
      new Logger('RegistryServer').log(
        `The app has its own route at ${path}, so the registry does not serve it.`,
      );
    }
  }
}
