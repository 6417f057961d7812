import { afterEach, expect, it, jest } from '@jest/globals';
import { Channel, ChannelCredentials, connectivityState } from '@grpc/grpc-js';
import { Logger } from '@nestjs/common';
import { balancing } from '../../../test/support/balancing.js';
import { BalancedGrpcClient } from '../balancing/grpc/balanced-grpc-client.js';
import { isUnsent, supportsChannelCalls } from './grpc-js.js';

const warn = jest.spyOn(Logger.prototype, 'warn').mockImplementation(() => {});
const warnings = () => warn.mock.calls.map(([message]) => message);
const newChannel = () => new Channel('ipv4:127.0.0.1', ChannelCredentials.createInsecure(), {});

afterEach(() => {
  warn.mockClear();
});

it('the installed grpc-js has the call object that Muster knows', () => {
  const channel = newChannel();
  expect(supportsChannelCalls(channel)).toBe(true);
  expect(channel.getConnectivityState(false)).toBe(connectivityState.SHUTDOWN);
  expect(warnings()).toEqual([]);
});

it('a grpc-js that names another peer for an unsent call gets a warning, and the call counts as sent', () => {
  const channel = newChannel();
  const call = channel.createCall('/work.Work/Read', Infinity, null, null, null);
  call.getPeer = () => 'unknown';
  channel.createCall = () => call;
  expect(supportsChannelCalls(channel)).toBe(true);
  expect(isUnsent(call, channel)).toBe(false);
  expect(warnings()).toEqual([expect.stringContaining('getPeer()')]);
});

it("a grpc-js that has moved a call's methods gets a warning, and calls fail with the reason", () => {
  const createCall = jest.spyOn(Channel.prototype, 'createCall').mockReturnValue({} as never);
  const { caller, discovery } = balancing({});
  const options = { service: 'orders', package: 'work', protoPath: 'test/support/fixtures/work.proto' };
  const client = new BalancedGrpcClient(options, caller, discovery);
  try {
    const stub = client.getClientByServiceName<any>('Work');
    expect(warnings()).toEqual([expect.stringContaining("the methods of a channel's call object")]);
    expect(() => stub.read({}, () => {})).toThrow('does not work with this version of @grpc/grpc-js');
  } finally {
    createCall.mockRestore();
    client.close();
  }
});
