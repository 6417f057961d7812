// grpc-js lets an app supply its own channel, but describes the call object that a channel creates as opaque, and does
// not export its type. To move a call to another instance, Muster must both implement that object and drive the real
// ones. Interceptors cannot do this, because they stay on the channel on which the call began.
// Only types are imported from grpc-js here, so this file never loads that optional package.
import type { ChannelInterface } from '@grpc/grpc-js';
import { Logger } from '@nestjs/common';
import { PrivatePart } from '#common';

/** The object through which a gRPC client drives one call on a channel. */
export type ChannelCall = ReturnType<ChannelInterface['createCall']>;

const REQUIRED_METHODS: readonly (keyof ChannelCall)[] = [
  'start',
  'sendMessageWithContext',
  'halfClose',
  'startRead',
  'cancelWithStatus',
  'setCredentials',
  'getPeer',
];
/** The number of gRPC's status `CANCELLED`. */
const CANCELLED = 1;

const CALL_METHODS = new PrivatePart(
  '@grpc/grpc-js',
  "the methods of a channel's call object",
  'Calls through balancedGrpcClient fail without being sent.',
);
const PEER_OF_UNSENT_CALL = new PrivatePart(
  '@grpc/grpc-js',
  'the value that getPeer() has before a call is sent',
  'A gRPC call whose connection is refused goes to another instance only if its method is idempotent.',
);

const log = new Logger('LoadBalancer');

/**
 * Whether the installed grpc-js has the call object that Muster knows. It examines a call on `channel` that is never
 * started, so the channel does not connect. It closes the channel afterwards.
 */
export function supportsChannelCalls(channel: ChannelInterface): boolean {
  try {
    const call = channel.createCall('/muster/check', Infinity, null, null, null);
    const hasMethods = REQUIRED_METHODS.every((name) => typeof call[name] === 'function');
    if (!CALL_METHODS.check(hasMethods, log)) return false;
    PEER_OF_UNSENT_CALL.check(isUnsent(call, channel), log);
    call.cancelWithStatus(CANCELLED, 'The call was only examined');
    return true;
  } finally {
    channel.close();
  }
}

/**
 * Whether it is certain that no HTTP/2 stream has been opened for the call. Until one is, grpc-js gives the channel's
 * target as the call's peer. If that changes, this returns false, and the call is treated as one that may have arrived.
 */
export function isUnsent(call: ChannelCall, channel: ChannelInterface): boolean {
  return call.getPeer() === channel.getTarget();
}
