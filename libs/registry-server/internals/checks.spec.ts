import { createServer } from 'node:tls';
import { afterEach, beforeEach, describe, expect, it, jest } from '@jest/globals';
import { Controller, Logger, Module, Put } from '@nestjs/common';
import { ApplicationConfig, ModulesContainer } from '@nestjs/core';
import { ExpressAdapter } from '@nestjs/platform-express';
import { ExpressLayers } from './express.js';
import { canReadMetadata } from './nest-metadata.js';
import { excludeFromGlobalPrefix, mountBelow, NotFoundHook } from './nest-routing.js';
import { checkIntervalMetadata } from './nest-schedule.js';
import { allowPartialTrustChain } from './node-tls.js';

let warnings: string[];

beforeEach(() => {
  warnings = [];
  jest.spyOn(Logger.prototype, 'warn').mockImplementation((line) => {
    warnings.push(line);
  });
});
afterEach(() => {
  jest.restoreAllMocks();
});

/** This controller lacks the sample's enhancers, as it would seem to if Nest stored them under other keys. */
@Controller('sample')
class WithMovedMetadata {
  @Put('enhanced')
  enhanced() {}

  plain() {}
}

function mountModule() {
  @Module({})
  class Feature {}
  mountBelow('/registry', [Feature], new ModulesContainer());
}

function hookNotFound(isSetByNest: boolean) {
  const adapter = new ExpressAdapter();
  const hook = new NotFoundHook(adapter, (handler) => handler);
  if (isSetByNest) adapter.setNotFoundHandler(() => {});
  hook.check();
}

describe.each([
  [
    'the layers of its router',
    () => ExpressLayers.of(new ExpressAdapter().getInstance()),
    () => ExpressLayers.of({ router: { layers: [] } }),
  ],
  ["a controller's decorators", () => canReadMetadata(), () => canReadMetadata(WithMovedMetadata)],
  [
    'the constructor of RouterModule',
    mountModule,
    () => {
      jest.spyOn(Reflect, 'defineMetadata').mockImplementation(() => {});
      mountModule();
    },
  ],
  [
    'getGlobalPrefixOptions',
    () => excludeFromGlobalPrefix(new ApplicationConfig(), '/eureka'),
    () => excludeFromGlobalPrefix({} as never, '/eureka'),
  ],
  ['setNotFoundHandler', () => hookNotFound(true), () => hookNotFound(false)],
  ['@Interval', () => checkIntervalMetadata(), () => checkIntervalMetadata(() => {})],
  [
    'secure context',
    () => allowPartialTrustChain(createServer(), new Logger()),
    () => allowPartialTrustChain({}, new Logger()),
  ],
])('the check of %s', (part, useInstalled, useMoved) => {
  it('is silent with the installed version', () => {
    useInstalled();
    expect(warnings).toEqual([]);
  });

  it('warns when the part has moved', () => {
    useMoved();
    expect(warnings).toEqual([expect.stringContaining(part)]);
  });
});
