// A minimal client for etcd's gRPC API, written directly on HTTP/2. A full gRPC library would use more processor time
// than the clients of the other servers do, which would make the comparison unfair to etcd.
import assert from 'node:assert/strict';
import { connect } from 'node:http2';
import { freePort, startServer } from '../support/servers.mjs';

export const ETCD = process.env.BENCH_ETCD ?? 'etcd';

const varint = (n) => (n < 128 ? [n] : [(n & 127) | 128, ...varint(n >> 7)]);

/** Encodes a protobuf message. The arguments become its fields 1, 2 and so on, all of the type `bytes`. */
function message(...fields) {
  const encoded = fields.map((field) => Buffer.from(field));
  return Buffer.concat(
    encoded.flatMap((bytes, n) => [Buffer.from([((n + 1) << 3) | 2, ...varint(bytes.length)]), bytes]),
  );
}

function framed(bytes) {
  const prefix = Buffer.alloc(5);
  prefix.writeUInt32BE(bytes.length, 1);
  return Buffer.concat([prefix, bytes]);
}

const call = (session, method) =>
  session.request({
    ':method': 'POST',
    ':path': `/etcdserverpb.${method}`,
    'content-type': 'application/grpc',
    te: 'trailers',
  });

export async function startEtcd(dir) {
  const [port, peerPort] = [await freePort(), await freePort()];
  const [url, peerUrl] = [port, peerPort].map((it) => `http://127.0.0.1:${it}`);
  const args = [
    `--data-dir=${dir}`,
    `--listen-client-urls=${url}`,
    `--advertise-client-urls=${url}`,
    `--listen-peer-urls=${peerUrl}`,
    `--initial-advertise-peer-urls=${peerUrl}`,
    `--initial-cluster=default=${peerUrl}`,
  ];
  const server = await startServer(ETCD, args, port, { path: '/health' });
  const open = () => connect(url).on('error', () => {});
  const writer = open();
  return {
    server,
    prepare(instance) {
      const body = framed(message(`/apps/${instance.app}/${instance.instanceId}`, JSON.stringify(instance)));
      return () =>
        new Promise((resolve, reject) => {
          const put = call(writer, 'KV/Put').on('error', reject);
          put.on('trailers', (trailers) => resolve(trailers['grpc-status'])).on('close', resolve);
          put.resume().end(body);
        }).then((status) => assert.equal(status, '0', 'etcd refused a write'));
    },
    watch(app) {
      const stream = call(open(), 'Watch/Watch').on('error', () => {});
      stream.write(framed(message(message(`/apps/${app}/`, `/apps/${app}0`))));
      return stream;
    },
  };
}
