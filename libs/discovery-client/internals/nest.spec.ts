import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { HttpAdapterHost, ModulesContainer, NestFactory } from '@nestjs/core';
import { answerBeforeNotFound, findShutdownHooks, startModuleOf } from './nest.js';

class Database {
  beforeApplicationShutdown() {}
}
class Storage {}

const log = { log: jest.fn(), warn: jest.fn() };
const apps = [];
afterEach(async () => {
  log.warn.mockClear();
  await Promise.all(apps.splice(0).map((app) => app.close()));
});

async function createApp() {
  const app = await NestFactory.create({ module: Storage, providers: [Database] }, { logger: false });
  apps.push(app);
  const modules = app.get(ModulesContainer);
  const module = [...modules.values()].find(({ metatype }) => metatype === Storage);
  return { app, modules, module, http: app.get(HttpAdapterHost) };
}

const hooksOfStorage = ({ modules }) => modules.find(({ moduleName }) => moduleName === 'Storage').hooks;

// A part warns only once in a process, so the tests of the installed Nest come first.
describe('on the installed Nest', () => {
  it('orders a module', async () => {
    const { modules, module } = await createApp();
    startModuleOf(Database, 'first', modules, log);
    expect(module.distance).toBe(Infinity);
    expect(log.warn).not.toHaveBeenCalled();
  });

  it('finds the shutdown hooks', async () => {
    const { app, modules } = await createApp();
    const search = findShutdownHooks(modules, log);
    expect(hooksOfStorage(search)).toEqual([app.get(Database)]);
    expect(search.isComplete).toBe(true);
    expect(log.warn).not.toHaveBeenCalled();
  });

  it('answers a request that no route has matched', async () => {
    const { app, http } = await createApp();
    answerBeforeNotFound(http, (_request, response) => Boolean(response.end('answered')), log);
    await app.listen(0, '127.0.0.1');
    const response = await fetch(await app.getUrl(), { headers: { connection: 'close' } });
    expect(await response.text()).toBe('answered');
    expect(log.warn).not.toHaveBeenCalled();
  });
});

describe('on a Nest that has moved these parts', () => {
  it("warns, and leaves the order of modules as Nest's own", async () => {
    const { modules, module } = await createApp();
    Object.defineProperty(module, 'distance', { value: undefined, writable: true });
    startModuleOf(Database, 'first', modules, log);
    expect(module.distance).toBeUndefined();
    expect(log.warn).toHaveBeenCalledWith(expect.stringContaining('has moved Module.distance'));
  });

  it("warns, and finds the providers' hooks but says that there may be others", async () => {
    const { app, modules, module } = await createApp();
    const injectables = jest.spyOn(module, 'injectables', 'get').mockReturnValue(undefined);
    const search = findShutdownHooks(modules, log);
    injectables.mockRestore();
    expect(hooksOfStorage(search)).toEqual([app.get(Database)]);
    expect(search.isComplete).toBe(false);
    expect(log.warn).toHaveBeenCalledWith(expect.stringContaining('has moved Module.injectables'));
  });

  it('warns, and leaves the 404 as it is, when Nest has set its handler sooner', async () => {
    const { app, http } = await createApp();
    await app.init();
    answerBeforeNotFound(http, () => true, log);
    await app.listen(0, '127.0.0.1');
    const response = await fetch(await app.getUrl(), { headers: { connection: 'close' } });
    expect(response.status).toBe(404);
    expect(log.warn).toHaveBeenCalledWith(
      expect.stringContaining('has moved the call of setNotFoundHandler'),
    );
  });
});
