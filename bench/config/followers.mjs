// Plays many services that follow one answer, and that each ask for it again when they are told of a change.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { Agent, get } from 'node:http';
import { createParser } from 'eventsource-parser';

/**
 * Opens `count` streams, calls `change`, and returns for each follower the milliseconds until it was told and until it
 * had the new answer.
 */
export async function timeFollowers(url, count, change) {
  const agent = new Agent({ keepAlive: true, maxSockets: 256 });
  const streams = [];
  const announcements = [];
  while (streams.length < count) {
    const [stream] = await once(
      get(url, { agent: false, headers: { accept: 'text/event-stream' } }),
      'response',
    );
    assert.equal(stream.statusCode, 200);
    const parser = createParser({ onEvent: ({ event }) => event === 'config' && stream.emit('digest') });
    stream.setEncoding('utf8').on('data', (text) => parser.feed(text));
    await once(stream, 'digest');
    streams.push(stream);
    announcements.push(once(stream, 'digest'));
  }
  const began = performance.now();
  change();
  const times = await Promise.all(
    announcements.map(async (announced) => {
      await announced;
      const toldMs = performance.now() - began;
      const [answer] = await once(get(url, { agent }), 'response');
      assert.equal(answer.statusCode, 200);
      await once(answer.resume(), 'end');
      return { toldMs, answeredMs: performance.now() - began };
    }),
  );
  for (const stream of streams) stream.destroy();
  agent.destroy();
  return times;
}
