import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, afterEach, describe, expect, it, jest } from '@jest/globals';
import { ModulesContainer, NestFactory } from '@nestjs/core';
import { Transport } from '@nestjs/microservices';
import { MicroserviceServer, watchMicroservices } from './nest-microservices.js';

const log = { log: jest.fn(), warn: jest.fn() };
afterEach(() => log.warn.mockClear());

// A part warns only once in a process, so the tests of the installed packages come first.
describe('on the installed Nest and grpc-js', () => {
  const folder = mkdtempSync(join(tmpdir(), 'muster-proto-'));
  const protoPath = join(folder, 'empty.proto');
  writeFileSync(protoPath, 'syntax = "proto3"; package empty; message Nothing {}');
  afterAll(() => rmSync(folder, { recursive: true }));

  it('learns the port that a gRPC microservice was given', async () => {
    const app = await NestFactory.createMicroservice(class {}, {
      transport: Transport.GRPC,
      options: { url: '127.0.0.1:0', package: 'empty', protoPath },
      logger: false,
    });
    const onListening = jest.fn();
    const seesServers = watchMicroservices(app.get(ModulesContainer), log, (server) => {
      expect(server.wrapHandlers((handler) => handler)).toBe(true);
      server.whenListening(onListening);
    });
    await app.listen();
    await app.close();
    expect(seesServers).toBe(true);
    expect(onListening.mock.calls).toMatchObject([[{ address: '127.0.0.1', port: expect.any(Number) }]]);
    expect(log.warn).not.toHaveBeenCalled();
  });

  it('has no complaint about a custom transport that takes no handlers', () => {
    const server = new MicroserviceServer({ transportId: Symbol('custom') }, log);
    expect(server.wrapHandlers((handler) => handler)).toBe(false);
    expect(log.warn).not.toHaveBeenCalled();
  });
});

describe('on versions that have moved these parts', () => {
  it('warns when the servers cannot be found', () => {
    const modules = Object.assign(new ModulesContainer(), { getRpcTargetRegistry: undefined });
    expect(watchMicroservices(modules, log, jest.fn())).toBe(false);
    expect(log.warn).toHaveBeenCalledWith(expect.stringContaining('getRpcTargetRegistry'));
  });

  it("warns when one of Nest's own transports takes no handlers", () => {
    const server = new MicroserviceServer({ transportId: Transport.TCP }, log);
    expect(server.wrapHandlers((handler) => handler)).toBe(false);
    expect(log.warn).toHaveBeenCalledWith(expect.stringContaining('has moved Server.addHandler'));
  });

  it.each([
    ['ServerGrpc.grpcClient', undefined],
    ['Server.http2Servers', {}],
  ])('warns of %s, and takes the gRPC port from the URL', (part, grpcClient) => {
    class ServerGrpc {
      transportId = Transport.GRPC;
      url = '127.0.0.1:5001';
      grpcClient = grpcClient;
      listen(callback) {
        callback();
      }
    }
    const server = new ServerGrpc();
    const onListening = jest.fn();
    new MicroserviceServer(server, log).whenListening(onListening);
    server.listen(jest.fn());
    expect(onListening).toHaveBeenCalledWith({ port: 5001 });
    expect(log.warn.mock.calls).toEqual([[expect.stringContaining(`has moved ${part}`)]]);
  });
});
