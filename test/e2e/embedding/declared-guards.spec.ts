import { afterEach, describe, expect, it } from '@jest/globals';
import {
  type CanActivate,
  Controller,
  type ExecutionContext,
  Get,
  Header,
  type INestApplication,
  Injectable,
  Module,
  Query,
  Res,
  Scope,
  SetMetadata,
  UnauthorizedException,
  UseFilters,
  UseGuards,
  UseInterceptors,
  UsePipes,
} from '@nestjs/common';
import { NestFactory, Reflector } from '@nestjs/core';
import { EMPTY, of } from 'rxjs';
import { textReply } from '#registry-server/http/reply';
import { Requires } from '#registry-server/http/route.decorators';
import { RegistryServerModule } from '#registry-server/index';
import { RegistryRoutes } from '#registry-server/security/registry-routes.decorator';
import { SecurityModule } from '#registry-server/security/security.module';
import { RegistryHttp } from '../../support/registry-http.js';

let app: INestApplication;

/** Starts a registry that has one more controller, as a new feature would add it. */
async function startWith(controller, fastLane: boolean) {
  @Module({ imports: [SecurityModule], controllers: [controller] })
  class Feature {}
  @Module({ imports: [RegistryServerModule.forRoot({ muster: { server: { fastLane } } }), Feature] })
  class Host {}
  app = await NestFactory.create(Host, { logger: false, abortOnError: false });
  await app.listen(0, '127.0.0.1');
  return new RegistryHttp(`${await app.getUrl()}/eureka/`);
}

/** Makes a controller for `GET /eureka/muster/feature`, with further decorators on its handler and on its class. */
function feature(onHandler: MethodDecorator, onClass: ClassDecorator = () => {}) {
  @onClass
  @RegistryRoutes()
  @Controller('eureka/muster/feature')
  class FeatureResource {
    @Get()
    @Requires('read')
    @onHandler
    @SetMetadata('password', 'sesame')
    get(@Res() _response) {
      return textReply(200, 'served');
    }
  }
  return FeatureResource;
}

const nothing = () => {};
const answering = (verdict: () => any) => UseGuards({ canActivate: verdict });

@Injectable()
class PasswordGuard implements CanActivate {
  constructor(private readonly reflector: Reflector) {}

  canActivate(execution: ExecutionContext) {
    const { headers } = execution.switchToHttp().getRequest();
    return headers['x-password'] === this.reflector.get('password', execution.getHandler());
  }
}

afterEach(() => app.close());

describe.each([
  ['through Express', false],
  ['in the fast lane', true],
])("a controller's own guard, %s,", (_, fastLane) => {
  it.each([
    ['on a handler', () => feature(UseGuards(PasswordGuard))],
    ['on the class', () => feature(nothing, UseGuards(PasswordGuard))],
  ])('runs with its dependencies when it is declared %s', async (_, controller) => {
    const registry = await startWith(controller(), fastLane);
    expect(await registry.status('GET', 'muster/feature')).toBe(403);
    expect(await registry.status('GET', 'muster/feature', undefined, { 'x-password': 'sesame' })).toBe(200);
    expect(await registry.status('GET', 'apps')).toBe(200);
  });

  it.each([
    ['a promise of true', async () => true, 200],
    ['a promise of false', async () => false, 403],
    ['an observable of true', () => of(true), 200],
    ['an empty observable', () => EMPTY, 403],
    ['an exception', () => Promise.reject(new UnauthorizedException()), 401],
    ['a fault', () => Promise.reject(new Error('broken')), 500],
  ])('may answer with %s', async (_, verdict, status) => {
    const registry = await startWith(feature(answering(verdict)), fastLane);
    expect(await registry.status('GET', 'muster/feature')).toBe(status);
  });

  it('is not skipped after one that had to wait', async () => {
    const guards = UseGuards({ canActivate: async () => true }, PasswordGuard);
    const registry = await startWith(feature(guards), fastLane);
    expect(await registry.status('GET', 'muster/feature')).toBe(403);
  });
});

describe('the registry does not start', () => {
  @Injectable({ scope: Scope.TRANSIENT })
  class TransientGuard {
    canActivate() {
      return true;
    }
  }

  it.each([
    ['an interceptor', UseInterceptors({ intercept: (_, next) => next.handle() })],
    ['an exception filter', UseFilters({ catch: nothing })],
    ['a pipe', UsePipes({ transform: (value) => value })],
    ['a @Header()', Header('x-feature', 'yes')],
    ['a parameter other than @Res()', (target, key) => Query()(target, key, 1)],
    ['the scoped guard TransientGuard', UseGuards(TransientGuard)],
  ])('with the fast lane, if a route declares %s', async (what, decorator) => {
    await expect(startWith(feature(decorator), true)).rejects.toThrow(
      `FeatureResource.get declares ${what}, which the fast lane cannot run.`,
    );
    await app.close();
    const withoutLane = await startWith(feature(decorator), false);
    expect(await withoutLane.status('GET', 'muster/feature')).toBe(200);
  });

  it('if a route does not say who may call it', async () => {
    @RegistryRoutes()
    @Controller('eureka/muster/feature')
    class OpenResource {
      @Get()
      get() {}
    }
    await expect(startWith(OpenResource, false)).rejects.toThrow('OpenResource.get needs @Requires()');
  });
});
