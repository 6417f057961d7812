// A gRPC test server that runs in a worker thread. Each test tells it how to answer, with a `Plan` from grpc.spec.ts.
import { workerData } from 'node:worker_threads';
import { loadPackageDefinition, Metadata, Server, ServerCredentials } from '@grpc/grpc-js';
import { loadSync } from '@grpc/proto-loader';
import { block, recorder, sleep } from './recorder.mjs';

const { service } = loadPackageDefinition(loadSync('test/support/fixtures/work.proto')).work.Work;
// Request messages are not decoded, so that their raw bytes can be compared and echoed.
const asBytes = Object.fromEntries(
  Object.entries(service).map(([name, method]) => [
    name,
    {
      ...method,
      requestDeserialize: (bytes) => bytes,
      responseSerialize: (reply) => (Buffer.isBuffer(reply) ? reply : method.responseSerialize(reply)),
    },
  ]),
);

function metadataOf(entries = {}) {
  const metadata = new Metadata();
  for (const [key, values] of Object.entries(entries))
    for (const value of values) metadata.add(key, key.endsWith('-bin') ? Buffer.from(value, 'hex') : value);
  return metadata;
}

async function handle(call, done) {
  const { headers, trailers, blockMs, delayMs, gapMs = 0, replies = ['ok'], code, ...plan } = recorder.plan;
  const run = {
    path: call.getPath(),
    host: call.getHost(),
    metadata: JSON.stringify(call.metadata),
    hasDeadline: Number(call.getDeadline()) < Infinity,
  };
  const end = recorder.begin(run);
  // grpc-js emits 'cancelled' at the end of every call. It means a real cancel only if the handler was never going to
  // answer.
  call
    .on('cancelled', () => {
      if (plan.hangs) run.wasCancelled = true;
      end();
    })
    .on('error', () => {});
  if (headers) call.sendMetadata(metadataOf(headers));
  const record = (bytes) => recorder.chunks.push(Buffer.from(`${bytes.length}:`), bytes);
  if (call.request) record(call.request);
  else if (!plan.isEarly)
    await new Promise((resolve) =>
      call
        .on('data', (bytes) => {
          record(bytes);
          if (plan.echoes) call.write(bytes);
        })
        .on('end', resolve),
    );
  if (blockMs) block(blockMs);
  if (delayMs) await sleep(delayMs);
  for (const [n, value] of done || plan.echoes ? [] : replies.entries()) {
    if (n > 0) await sleep(gapMs);
    call.write({ value });
  }
  if (plan.hangs) return;
  const error = code ? { code, details: plan.details ?? 'no', metadata: metadataOf(trailers) } : null;
  if (done) done(error, { value: replies[0] }, metadataOf(trailers));
  else if (error) call.emit('error', error);
  else call.end(metadataOf(trailers));
}

function listen(credentials) {
  const server = new Server({ 'grpc.max_receive_message_length': -1 });
  server.addService(asBytes, Object.fromEntries(Object.keys(service).map((name) => [name, handle])));
  return new Promise((resolve) => server.bindAsync('127.0.0.1:0', credentials, (_, port) => resolve(port)));
}

const identity = { private_key: Buffer.from(workerData.key), cert_chain: Buffer.from(workerData.cert) };
recorder.ready({
  orders: await listen(ServerCredentials.createInsecure()),
  secure: await listen(ServerCredentials.createSsl(null, [identity])),
});
