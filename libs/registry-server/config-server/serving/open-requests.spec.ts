import { EventEmitter } from 'node:events';
import { describe, expect, it } from '@jest/globals';
import { BusyError, OpenRequests } from './open-requests.js';

const SMALL = {
  perConnection: 2,
  requests: 5,
  requestsPerApplication: 3,
  bytes: 25,
  bytesPerApplication: 15,
};
const connect = () => Object.assign(new EventEmitter(), { destroyed: false });

function setUp(requests = new OpenRequests(SMALL)) {
  return (application: string, connection = connect()) => {
    const response = new EventEmitter();
    return { ...requests.open(application, connection, response), response };
  };
}

describe('OpenRequests', () => {
  it('limits the requests of a connection, an application and the node, until they close', () => {
    const [open, connection] = [setUp(), connect()];
    const first = open('a', connection);
    open('a', connection);
    expect(() => open('b', connection)).toThrow(BusyError);
    open('a');
    expect(() => open('a')).toThrow(BusyError);
    open('b');
    open('b');
    expect(() => open('c')).toThrow(BusyError);
    connection.emit('close');
    expect(first.hasEnded()).toBe(true);
    open('a');
    open('a').response.emit('close');
    expect(open('a').hasEnded()).toBe(false);
  });

  it('limits the unsent bytes of an application and the node, and counts a shared body once', () => {
    const [open, shared] = [setUp(), Buffer.alloc(10)];
    const sharing = [open('a'), open('a')];
    for (const request of sharing) request.hold(shared);
    const [own, late] = [open('a'), open('c')];
    expect(() => own.hold(Buffer.alloc(10))).toThrow(BusyError);
    open('b').hold(Buffer.alloc(10));
    sharing[0]!.end();
    expect(() => late.hold(Buffer.alloc(10))).toThrow(BusyError);
    sharing[1]!.end();
    late.hold(Buffer.alloc(10));
  });

  it('has room for 5,000 instances that have not yet read a large answer', () => {
    const [open, body] = [setUp(new OpenRequests()), Buffer.alloc(1_000_000)];
    expect(() => Array.from({ length: 5000 }, () => open('a').hold(body))).not.toThrow();
  });
});
