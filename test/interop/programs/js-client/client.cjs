// Usage: client.cjs SERVICE_URL NAME PORT METADATA_JSON
// Registers through eureka-js-client, and serves the instances that the library has discovered at /view.
const { createServer } = require('node:http');
const { Eureka } = require('eureka-js-client');

const [url, name, port, metadata] = process.argv.slice(2);
const { hostname, port: registryPort } = new URL(url);

const client = new Eureka({
  instance: {
    app: name,
    hostName: '127.0.0.1',
    ipAddr: '127.0.0.1',
    port: { $: Number(port), '@enabled': true },
    vipAddress: name,
    dataCenterInfo: { '@class': 'com.netflix.appinfo.InstanceInfo$DefaultDataCenterInfo', name: 'MyOwn' },
    metadata: JSON.parse(metadata),
  },
  // No service path is set, so the library uses its default, /eureka/v2/apps/, which the registry must also serve.
  eureka: { host: hostname, port: registryPort, heartbeatInterval: 500, registryFetchInterval: 500 },
});

const view = () =>
  Object.values(client.cache.app)
    .flat()
    .map(({ app, hostName, port, metadata }) => ({ app, host: hostName, port: port.$, metadata }));

client.start((error) => {
  if (error) throw error;
  createServer((_, response) => response.end(JSON.stringify(view()))).listen(port, '127.0.0.1', () =>
    console.log('ready'),
  );
});
process.on('SIGTERM', () => client.stop((error) => process.exit(error ? 1 : 0)));
