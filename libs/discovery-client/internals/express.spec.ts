import { expect, it, jest } from '@jest/globals';
import { ExpressAdapter } from '@nestjs/platform-express';
import { hasExpressGetRoute } from './express.js';

const log = { log: jest.fn(), warn: jest.fn() };

it('finds a GET route of the installed Express', () => {
  const app = new ExpressAdapter().getInstance();
  app.get('/health', () => undefined);
  app.post('/info', () => undefined);
  expect(hasExpressGetRoute(app, '/health', log)).toBe(true);
  expect(hasExpressGetRoute(app, '/info', log)).toBe(false);
  expect(log.warn).not.toHaveBeenCalled();
});

it('warns, and finds no route, when the list of routes has moved', () => {
  expect(hasExpressGetRoute({ router: {} }, '/health', log)).toBe(false);
  expect(log.warn).toHaveBeenCalledWith(expect.stringContaining('Express has moved router.stack'));
});
